package cache

import (
	"math"
	"testing"

	"github.com/slablab/slablab/server/internal/event"
)

func (r *rig) setWithCAS(key string, cas uint64) {
	u, _ := r.Allocate(r.Key([]byte(key)), 0, 0, 0)
	r.Store(u.Item, StoreRequest{Op: event.Set, NewCAS: cas})
}

func TestFlush(t *testing.T) {
	for _, flags := range []string{"", "--emulate 1.6.45"} {
		r := newRig(t, flags)
		r.set("old", 1)
		r.advance(5 * second)
		r.set("recent", 1)
		r.Flush(0)
		r.set("after", 1)
		equal(t, flags+" flushed", r.get("old") == nil && r.get("recent") == nil, true)
		equal(t, flags+" causes", len(r.departures(event.Flushed)), 2)

		r.Flush(3)
		r.advance(second)
		equal(t, flags+" before a delayed flush", r.get("after") != nil, true)
		r.advance(second)
		equal(t, flags+" after it", r.get("after") == nil, true)
	}
}

// A hit renews an item's time and leaves it behind older ones, so neither its
// time, its place nor a CAS of the client's choice tells that it is flushed.
func TestNoItemOutlivesAFlush(t *testing.T) {
	for _, flags := range []string{"", "-C", "--emulate 1.6.45", "--emulate 1.6.45 -C"} {
		for _, cas := range []uint64{0, 1, 1 << 60} {
			r := newRig(t, flags+" -o no_lru_crawler")
			r.setWithCAS("hit", cas)
			r.set("newer", 0)
			r.advance(10 * second)
			for _, key := range []string{"hit", "hit", "newer", "newer"} {
				r.get(key)
			}
			r.c.maintainer.applyBumps()
			r.c.Step(Clock, r.now+5*second)
			r.get("hit")
			equal(t, "its time", r.peek("hit").Time, r.c.Now())
			r.Flush(0)
			if r.get("hit") != nil {
				t.Errorf("%q: an item stored with CAS %d outlives the flush", flags, cas)
			}
			r.setWithCAS("after", cas)
			// Without CAS, 1.6.18 flushes the rest of the second too.
			equal(t, flags+" keeps what is stored afterwards", r.get("after") != nil, flags != "-C")
		}
	}
}

func TestTheCountOfFlushesCannotComeRound(t *testing.T) {
	r := newRig(t, "")
	r.set("key", 1)
	for range math.MaxUint16 + 1 {
		r.Flush(0)
	}
	equal(t, "flushed", r.get("key") == nil, true)
}
