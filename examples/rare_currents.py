"""How unlikely is it that a channel of 10 sites carries half, or twice, its usual current?"""

import math

from tiltspec import asep, rate_function, scgf

channel, time = asep(10, depth=0), 1000
usual = scgf(channel, "current", 0, derivative=True).slope[0]
result = rate_function(channel, "current", x=[usual / 2, 2 * usual])
print(f"The usual current is {usual:.4f}. Over a time of {time}:")
for current, rate in zip(result.x, result.rate, strict=True):
    print(
        f"  a current of {current:.4f} has a probability near 10^{-time * rate / math.log(10):.1f}"
    )
