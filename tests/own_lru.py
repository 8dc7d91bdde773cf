"""LRU as a user would write it."""

import cacheopt as co


class OwnLru(co.Policy):
    def on_hit(self, item, time):
        self.store(item)

    def on_miss(self, item, cost, time):
        while not self.fits(item):
            self.evict(next(iter(self.items)))
        self.store(item)
