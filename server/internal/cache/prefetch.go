package cache

import (
	"math/bits"

	"github.com/slablab/slablab/server/internal/hashtable"
)

// prefetchTail is how many of a class's next victims Prefetch readies.
const prefetchTail = 3

// Prefetch readies the items of some keys, given the hashes that Key cuts down to
// 32 bits, and those that are likely to be evicted next. No task may be running.
func (c *Cache) Prefetch(keyHashes []uint64) {
	var space [hashtable.PrefetchKeys]uint32
	hashes := space[:min(len(keyHashes), len(space))]
	for i := range hashes {
		hashes[i] = uint32(keyHashes[i])
	}
	var classes uint64
	for _, s := range c.sessions {
		classes, s.evictingClasses = classes|s.evictingClasses, 0
	}
	for ; classes != 0 && len(hashes)+prefetchTail <= len(space); classes &= classes - 1 {
		it := c.order.likelyVictim(&c.classes[bits.TrailingZeros64(classes)])
		for n := 0; n < prefetchTail && it != nil; n++ {
			hashes, it = append(hashes, it.Hash), it.Prev.Get()
		}
	}
	c.table.Prefetch(hashes)
}
