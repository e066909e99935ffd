package cache

import (
	"math"
	"sync/atomic"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
)

const (
	// startSeconds is the server's clock at start-up. It leaves room below for
	// "already expired" and for the flat LRU's bump interval.
	startSeconds = 62
	// maxRelativeSeconds is the longest expiry that is not taken for a Unix time.
	maxRelativeSeconds = 30 * 24 * 60 * 60
	longAgo            = 1
)

// clock is the server's time in whole seconds, and the cutoff of flush_all.
type clock struct {
	now       atomic.Uint32
	epochUnix int64 // the Unix time of second 0
	// pastSeconds is added to the clock of a cache that starts with old items.
	pastSeconds uint32

	// From second flushedUpTo on, items last accessed by then are dead, and so
	// are those with a CAS below flushedBelowCAS.
	flushedUpTo     atomic.Uint32
	flushedBelowCAS atomic.Uint64
	// foreignCASAt is when an item last got a CAS that this test cannot judge.
	foreignCASAt atomic.Uint32
}

func (k *clock) init(startUnixNanos int64) {
	k.now.Store(startSeconds)
	k.epochUnix = startUnixNanos/second - startSeconds
}

// makePast moves the clock on, and leaves the Unix time as it is.
func (k *clock) makePast(seconds uint32) {
	k.pastSeconds += seconds
	k.epochUnix -= int64(seconds)
	k.now.Add(seconds)
}

func (c *Cache) tick(nowNanos int64) int64 {
	seconds := nowNanos / second
	c.clock.now.Store(uint32(startSeconds+seconds) + c.clock.pastSeconds)
	if c.hashCrowded() {
		c.env.Wake(Expander)
	}
	return (seconds + 1) * second
}

// Now returns the server's clock, on which items' Time and Expiry lie.
func (c *Cache) Now() uint32 { return c.clock.now.Load() }

// UptimeSeconds returns memcached's uptime, which starts at 2.
func (c *Cache) UptimeSeconds() int64 { return int64(c.Now()) - (startSeconds - 2) }

// Unix converts a time on the server's clock.
func (c *Cache) Unix(seconds uint32) int64 { return c.clock.epochUnix + int64(seconds) }

// Expiry converts a client's exptime: 0 for never, seconds from now, a Unix
// time, or negative for already expired.
func (c *Cache) Expiry(exptime int64) uint32 {
	switch {
	case exptime == 0:
		return 0
	case exptime < 0:
		return longAgo
	case exptime <= maxRelativeSeconds:
		return c.Now() + uint32(exptime)
	}
	return uint32(min(max(exptime-c.clock.epochUnix, longAgo), math.MaxUint32))
}

// FlushedUpTo returns the cutoff of the last flush_all, memcached's "oldest".
func (c *Cache) FlushedUpTo() uint32 { return c.clock.flushedUpTo.Load() }

// TTLSeconds converts an expiry for an event: 0 for never, negative once past.
func (c *Cache) TTLSeconds(expiry uint32) int64 {
	if expiry == 0 {
		return 0
	}
	if left := int64(expiry) - int64(c.Now()); left != 0 {
		return left
	}
	return -1
}

func (k *clock) flushed(it *item.Item, now uint32) bool {
	upTo := k.flushedUpTo.Load()
	if upTo == 0 || upTo > now {
		return false
	}
	return it.Time <= upTo || it.Is(item.HasCAS) && !it.Has(item.ForeignCAS) && it.CAS() < k.flushedBelowCAS.Load()
}

// reclaimable reports whether background work may free an item, and why. A
// lookup is stricter: to it, an item is dead in the very second of its expiry.
func (k *clock) reclaimable(it *item.Item, now uint32) (event.Cause, bool) {
	if k.flushed(it, now) {
		return event.Flushed, true
	}
	return event.Expired, it.Expiry != 0 && it.Expiry < now
}

// age tolerates a Time written after now was read.
func age(it *item.Item, now uint32) int64 { return max(int64(now)-int64(it.Time), 0) }

// Flush is flush_all with the client's exptime; 0 or less means at once.
func (s *Session) Flush(exptime int64) {
	c := s.cache
	now := c.Now()
	target := now
	if exptime > 0 {
		target = c.Expiry(exptime)
	}
	cutoff := target - 1
	if c.shape&item.HasCAS == 0 && !c.release1645 {
		cutoff = target
	}
	if cutoff <= now {
		if !c.release1645 {
			c.NextCAS() // 1.6.18 uses one up
		}
		// 1.6.45 has no such test, and so lets an item that was hit in this second
		// outlive the flush.
		c.clock.flushedBelowCAS.Store(c.lastCAS.Load() + 1)
	}
	c.clock.flushedUpTo.Store(cutoff)
	if c.release1645 || c.clock.foreignCASAt.Load() > cutoff {
		s.stripSince(cutoff)
	}
}

// SetCAS gives an item a CAS, which a client may have chosen, or the next one if
// that is 0. The caller holds the item lock.
func (c *Cache) SetCAS(it *item.Item, cas uint64) {
	it.Marks &^= item.ForeignCAS
	if cas == 0 {
		cas = c.NextCAS()
	} else if cas < c.clock.flushedBelowCAS.Load() || cas > c.lastCAS.Load() {
		it.Marks |= item.ForeignCAS
		c.clock.foreignCASAt.Store(c.Now())
	}
	it.SetCAS(cas)
}

// stripSince removes the newest items of every list, which the cutoff's whole
// seconds cannot tell from those stored after the flush.
func (s *Session) stripSince(seconds uint32) {
	if seconds == 0 {
		return
	}
	for id := 1; id < len(s.cache.classes); id++ {
		for list := range lists {
			for s.stripHead(&s.cache.classes[id], list, seconds) {
			}
		}
	}
}

// stripHead waits for the head's item lock, where memcached would skip the item
// and so let it outlive the flush.
func (s *Session) stripHead(k *class, list int, seconds uint32) bool {
	k.mu.Lock()
	head := k.lists[list].Head
	if head == nil {
		k.mu.Unlock()
		return false
	}
	lock := s.cache.table.Lock(head.Hash)
	k.mu.Unlock()

	lock.Lock()
	defer lock.Unlock()
	k.mu.Lock()
	defer s.unlockClass(k)
	if head = k.lists[list].Head; head == nil || s.cache.table.Lock(head.Hash) != lock {
		return head != nil
	}
	// Items stored since the flush began are taken too, but not for ever.
	if head.Time < seconds || head.Time > seconds+2 {
		return false
	}
	s.unlinkLocked(k, head, event.Flushed)
	return true
}
