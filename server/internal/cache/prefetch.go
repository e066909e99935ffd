package cache

import (
	"github.com/slablab/slablab/internal/base/prefetch"
	"github.com/slablab/slablab/server/internal/item"
)

// scoutLead is how many items a list's scout keeps ahead of its tail.
const scoutLead = 12

// Prefetch readies the buckets of some keys, given the hashes that Key cuts down
// to 32 bits, and the items of those of the call before. No task may be running.
func (c *Cache) Prefetch(keyHashes []uint64) { c.prefetcher.Prefetch(c.table, keyHashes) }

// scout has the processor fetch one more of the items near each of a class's tails.
// They are long out of its caches, and an eviction or the maintainer, which can
// find each only from the one before, would wait for every one. The caller holds k's lock.
func (c *Cache) scout(k *class) {
	if _, next := k.lists[hot].scout(); next != nil {
		prefetch.Lines(prefetch.Address(next))
	}
	if _, next := k.lists[warm].scout(); next != nil {
		prefetch.Lines(prefetch.Address(next))
	}
	if it, next := k.lists[cold].scout(); it != nil {
		c.table.PrefetchRemoval(it, next)
	}
}

// scout takes a step if it is not far enough ahead, and returns from where to where.
func (l *lruList) scout() (from, to *item.Item) {
	if from = l.cursors[scoutWalk]; from == nil || from == l.Tail {
		from, l.lead = l.Tail, 0
	}
	if from == nil || l.lead >= scoutLead {
		return nil, nil
	}
	to = from.Prev.Get()
	l.cursors[scoutWalk] = to
	l.lead++
	return from, to
}
