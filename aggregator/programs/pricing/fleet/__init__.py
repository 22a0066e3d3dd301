"""One series of prices for the whole fleet, as in Nakabi and Toivanen's paper."""
