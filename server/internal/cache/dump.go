package cache

import (
	"github.com/slablab/slablab/server/internal/hashtable"
	"github.com/slablab/slablab/server/internal/item"
)

// Dump is a walk over live items for metadump and mgdump. Its client's worker
// advances it as fast as the client reads, so a stalled client holds up no
// crawl. One dump runs at a time.
type Dump struct {
	cache *Cache
	// classes is what is left of a walk by lists; it is nil for one by hash.
	classes   []int
	list      int
	itemsLeft int64
	position  uint64
	closed    bool
}

// AllClasses returns every class number, for Crawl and Dump.
func (c *Cache) AllClasses() []int {
	ids := make([]int, c.Classes())
	for i := range ids {
		ids[i] = i + 1
	}
	return ids
}

// Dump starts a walk over the LRU lists of some classes or, if classes is nil,
// over the hash table, which neither misses nor repeats items that move.
func (c *Cache) Dump(classes []int) (*Dump, error) {
	w := &c.crawler
	w.mu.Lock()
	defer w.mu.Unlock()
	existing, err := w.admit(classes)
	if err != nil {
		return nil, err
	}
	w.dumping = true
	w.starts++
	d := &Dump{cache: c, classes: existing, list: -1}
	if classes != nil {
		d.position = hashtable.End
	}
	return d, nil
}

// Next calls visit, under the item's lock, for the live items among the next few.
// It reports false, and closes the dump, at the end.
func (d *Dump) Next(visit func(*item.Item)) bool {
	const batch = 16
	now := d.cache.Now()
	visitLive := func(it *item.Item) {
		if _, dead := d.cache.clock.reclaimable(it, now); !dead {
			visit(it)
		}
	}
	for range batch {
		switch {
		case d.closed:
			return false
		case d.position < hashtable.End:
			d.position = d.cache.table.VisitBucket(d.position, visitLive)
		case len(d.classes) > 0:
			d.stepList(visitLive)
		default:
			d.Close()
		}
	}
	return !d.closed
}

func (d *Dump) stepList(visit func(*item.Item)) {
	k := &d.cache.classes[d.classes[0]]
	k.mu.Lock()
	defer k.mu.Unlock()
	if d.itemsLeft > 0 {
		l := &k.lists[d.list]
		if it := l.cursors[dumpWalk]; it != nil {
			// A locked item is tried again, not skipped.
			if lock := d.cache.table.Lock(it.Hash); lock.TryLock() {
				visit(l.advance(dumpWalk))
				lock.Unlock()
				d.itemsLeft--
			}
			return
		}
	}
	if d.list++; d.list == lists {
		d.classes, d.list, d.itemsLeft = d.classes[1:], -1, 0
		return
	}
	l := &k.lists[d.list]
	l.cursors[dumpWalk], d.itemsLeft = l.Tail, l.Count
}

// Close ends the dump. It may be called again.
func (d *Dump) Close() {
	if d.closed {
		return
	}
	d.closed = true
	w := &d.cache.crawler
	w.mu.Lock()
	w.dumping = false
	w.mu.Unlock()
}

// VisitCold calls visit for a class's COLD items, newest first and dead ones
// included, until it returns false. It is for "stats cachedump": stores to the
// class wait meanwhile, so visit must stop within a bounded count.
func (c *Cache) VisitCold(class int, visit func(*item.Item) bool) {
	if class < 1 || class >= len(c.classes) {
		return
	}
	k := &c.classes[class]
	k.mu.Lock()
	defer k.mu.Unlock()
	for it := k.lists[cold].Head; it != nil && visit(it); {
		it = it.Next.Get()
	}
}
