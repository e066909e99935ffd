package cache

import (
	"bytes"
	"slices"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/slab"
)

const (
	// pastSeconds is the room that a restore makes before the present, for ages: four years.
	pastSeconds = 1 << 27
	// leastRefusals in a row end a restore, as does a quarter of the number taken:
	// a rare class may have room long after the common ones have none.
	leastRefusals = 1 << 12
)

// Resident is an item that a cache is to start with.
type Resident struct {
	Key         []byte
	ValueBytes  int
	ClientFlags uint32
	// AgeSeconds is the time since its last access, and TTLSeconds the time that
	// it has left, or 0 for no limit.
	AgeSeconds, TTLSeconds uint32
	// Fetched says that it has been read, and Reused that it has been read again.
	Fetched, Reused bool
}

// Restore fills an empty cache. It first gives class i+1 pages[i] pages, if
// memory allows. Then it allocates the residents, which come most worth keeping
// first, for as long as that takes no eviction. No task may be running.
func (c *Cache) Restore(pages []int, residents func(yield func(*Resident) bool)) (restored int) {
	c.clock.makePast(pastSeconds)
	c.rebalancer.resume()
	c.grantPages(c.leaveRoomForBudget(pages))
	s := c.taskSession(Mover)
	items := s.allocateResidents(residents)
	for c.growHash && c.table.Crowded(int64(len(items))) && c.table.StartGrowing() == nil {
		for c.table.Migrate(1 << 10) {
		}
	}
	enlist := c.order.restore(c, items)
	for _, it := range slices.Backward(items) {
		if c.table.Find(it.Key(), it.Hash) != nil {
			s.Release(it)
			continue
		}
		accessed, k := it.Time, c.lruOf(it)
		c.publish(it, 0)
		it.Time = accessed
		enlist(k, it)
		k.totalItems++
		restored++
	}
	for id := range c.classes {
		k := &c.classes[id]
		k.counts.FailedStores, k.counts.DirectReclaims = 0, 0
	}
	return restored
}

// grantPages allows a page a class beyond the limit, as first pages can come to that.
func (c *Cache) grantPages(pages []int) {
	limitBytes := c.limitBytes.Load()
	c.SetMemoryLimit(limitBytes + int64(c.Classes())*slab.PageBytes)
	defer c.SetMemoryLimit(limitBytes)
	for i, wanted := range pages {
		for k := &c.classes[i+1]; k.chunks.Pages() < wanted && c.grow(k); {
		}
	}
}

// allocateResidents evicts nothing because no item is linked yet. It marks the reused as Active.
func (s *Session) allocateResidents(residents func(yield func(*Resident) bool)) (items []*item.Item) {
	c, refusals := s.cache, 0
	// A number, so that incr and decr work on a short value.
	value := append([]byte{'1'}, bytes.Repeat([]byte{'0'}, c.WireBytes(c.itemMaxBytes))...)
	for r := range residents {
		expiry := uint32(0)
		if r.TTLSeconds > 0 {
			expiry = c.Now() + min(r.TTLSeconds, 1<<30)
		}
		upload, status := s.Allocate(s.Key(r.Key), r.ClientFlags, expiry, r.ValueBytes)
		if status == event.Stored && !s.Write(&upload, value) {
			s.Release(upload.Item)
			status = event.NoMemory
		}
		if status != event.Stored {
			if refusals++; refusals > max(leastRefusals, len(items)/4) {
				break
			}
			continue
		}
		it := upload.Item
		it.Time = c.Now() - min(r.AgeSeconds, pastSeconds)
		if r.Fetched {
			it.Marks |= item.Fetched
		}
		if r.Reused {
			it.Marks |= item.Active
		}
		items, refusals = append(items, it), 0
	}
	return items
}
