package start

import (
	"cmp"
	"math"
	"slices"

	"github.com/slablab/slablab/analysis/internal/layout"
)

// store is an item's place in the order of stores, which CAS values keep.
type store struct {
	cas   uint64
	entry *entry
}

// readStoreOrder learns from CAS values what access times in whole seconds do not say.
func (c *Cache) readStoreOrder(cas []uint64) {
	newestFirst := make([]store, 0, len(cas))
	for i := range c.entries {
		switch e := &c.entries[i]; {
		case e.class == 0:
		case cas[i] != 0:
			newestFirst = append(newestFirst, store{cas[i], e})
		case e.has(fetched):
			e.marks |= reused
		}
	}
	slices.SortFunc(newestFirst, func(a, b store) int {
		if a.cas != b.cas {
			return cmp.Compare(b.cas, a.cas)
		}
		return cmp.Compare(a.entry.key, b.entry.key)
	})
	markReused(newestFirst)
	placeInSeconds(slices.DeleteFunc(newestFirst, func(s store) bool { return s.entry.has(reused) }))
}

// markReused finds the items that were read twice. Only a second read changes the
// access time, so it has had one if a later store has an earlier time. So too if it
// has outlived nearly all the unread items of its class.
func markReused(newestFirst []store) {
	var unread, unreadSeen [layout.MaxClasses + 1]float64
	for _, s := range newestFirst {
		if !s.entry.has(fetched) {
			unread[s.entry.class]++
		}
	}
	var storedAgoSeconds uint32
	for _, s := range newestFirst {
		e := s.entry
		outlived := unread[e.class] >= leastForHorizon && unreadSeen[e.class] >= horizonShare*unread[e.class]
		if !e.has(fetched) {
			unreadSeen[e.class]++
		} else if e.ageSeconds < storedAgoSeconds || outlived {
			e.marks |= reused
		}
		storedAgoSeconds = max(storedAgoSeconds, e.ageSeconds)
	}
}

// placeInSeconds orders the items that were stored in one second.
func placeInSeconds(newestFirst []store) {
	for len(newestFirst) > 0 {
		alike := 1
		for alike < len(newestFirst) && newestFirst[alike].entry.ageSeconds <= newestFirst[0].entry.ageSeconds {
			alike++
		}
		for i, s := range newestFirst[:alike] {
			s.entry.inSecond = uint16(1 + int64(i)*(math.MaxUint16-1)/int64(alike))
		}
		newestFirst = newestFirst[alike:]
	}
}
