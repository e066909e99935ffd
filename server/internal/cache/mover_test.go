package cache

import (
	"bytes"
	"testing"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/slab"
	"github.com/slablab/slablab/server/policy"
)

func (r *rig) move(from, to int) {
	r.t.Helper()
	if err := r.c.Reassign(from, to); err != nil {
		r.t.Fatal(err)
	}
	r.advance(100 * millisecond)
}

// The figures are those measured on the real releases.
func TestMovingAPageOfHotItems(t *testing.T) {
	for release, want := range map[string]struct{ hotLeft, dropped, evicted int }{
		"1.6.18": {0, 118, 0},
		"1.6.45": {20, 0, 119},
	} {
		r := newRig(t, "-m 8 -o slab_automove=0 --emulate "+release)
		r.fill("a", 8*118, 8000)
		r.advance(second)
		for range 2 {
			for i := 50; i < 70; i++ {
				r.get(keyOf("a", i))
			}
		}
		r.advance(second)
		r.move(21, 1)

		hotLeft := 0
		for i := 50; i < 70; i++ {
			if bytes.Equal(r.get(keyOf("a", i)), valueOf(keyOf("a", i), 8000)) {
				hotLeft++
			}
		}
		equal(t, release+" hot items left", hotLeft, want.hotLeft)
		equal(t, release+" dropped", len(r.departures(event.PageMoved)), want.dropped)
		equal(t, release+" evictions", r.stats().Evictions, int64(want.evicted))
		equal(t, release+" pages", [2]int{r.class(21).Pages, r.class(1).Pages}, [2]int{7, 1})
	}
}

func TestRescueUsesFreeChunksAndRenewsTheCASOnlyIn1618(t *testing.T) {
	for release, renewed := range map[string]bool{"1.6.18": true, "1.6.45": false} {
		r := newRig(t, "-o slab_automove=0 --emulate "+release)
		r.fill("a", 2*118, 8000)
		for i := 1; i <= 118; i++ {
			r.Delete(r.Key([]byte(keyOf("a", i))), 0)
		}
		before := r.peek(keyOf("a", 0)).CAS()
		r.move(21, policy.Pool)
		equal(t, release+" rescues", r.stats().Mover.Rescues, 1)
		equal(t, release+" new CAS", r.peek(keyOf("a", 0)).CAS() != before, renewed)
		equal(t, release+" pool", r.stats().PoolPages, 1)
	}
}

func TestMoverWaitsForAReader(t *testing.T) {
	for _, release := range []string{"1.6.18", "1.6.45"} {
		r := newRig(t, "-o slab_automove=0 --emulate "+release)
		r.fill("a", 3*118, 8000)
		held, _ := r.Get(r.Key([]byte(keyOf("a", 5))))
		r.move(21, 1)
		r.advance(30 * second)
		equal(t, "a second move", r.c.Reassign(21, 1), ErrMoveRunning)
		equal(t, "the held value", bytes.Equal(held.Value(), valueOf(keyOf("a", 5), 8000)), true)
		r.Release(held)
		r.advance(100 * millisecond)
		equal(t, release+" pages moved", r.stats().Mover.PagesMoved, 1)
	}
}

func TestMoverRelocatesPiecesAndHeads(t *testing.T) {
	r := newRig(t, "-o slab_automove=0")
	r.fill("a", 5, 600_000)
	r.Delete(r.Key([]byte(keyOf("a", 3))), 0)
	r.move(39, policy.Pool)
	r.fill("b", 8738, 50)
	for i := range 8738 {
		r.Delete(r.Key([]byte(keyOf("b", i))), 0)
	}
	r.move(2, policy.Pool)
	mover := r.stats().Mover
	equal(t, "heads rescued", mover.Rescues, 4)
	equal(t, "pieces rescued", mover.ChunkRescues, 2)
	for _, i := range []int{0, 1, 2, 4} {
		equal(t, "value", bytes.Equal(r.get(keyOf("a", i)), valueOf(keyOf("a", i), 600_000)), true)
	}
}

func TestReassignRefusals(t *testing.T) {
	r := newRig(t, "")
	r.set("k", 1)
	equal(t, "same", r.c.Reassign(1, 1), ErrSameClass)
	equal(t, "unknown", r.c.Reassign(1, 40), ErrBadClass)
	equal(t, "one page", r.c.Reassign(1, 2), ErrNoSparePage)
	equal(t, "any", r.c.Reassign(AnyClass, 2), ErrBadClass)
}

func TestLoweredLimitReleasesIdlePages(t *testing.T) {
	r := newRig(t, "-m 32")
	for i := range 20 * 118 {
		r.setFor(keyOf("a", i), 2, 8000)
	}
	r.c.SetMemoryLimit(8 * slab.PageBytes)
	equal(t, "items", r.stats().Items, 20*118)
	r.advance(40 * second)
	equal(t, "pages", r.stats().Pages, 8)
	equal(t, "bytes given back", r.memory.discardedBytes, 12*slab.PageBytes)
}

// starve fills the cache with small items, then stores large ones for some seconds.
func starve(r *rig, seconds int) {
	r.fill("a", 16*885, 1000)
	for s := range seconds {
		r.fill(keyOf("b", s), 300, 8000)
		r.advance(second)
	}
}

func TestAutomoveFeedsAStarvedClass(t *testing.T) {
	pages := func(flags string, seconds int, options ...func(*Env)) int {
		r := newRig(t, "-m 16 "+flags, append(options, elided)...)
		starve(r, seconds)
		return r.class(21).Pages
	}
	equal(t, "before the window has filled", pages("", 29), 1)
	equal(t, "a page in each of seconds 30 to 39", pages("", 40), 11)
	equal(t, "half of that in a sampled replay", pages("", 40, func(env *Env) { env.PageMoveShare = 0.5 }), 6)
	equal(t, "1.6.45, with its short window", pages("--emulate 1.6.45", 20), 15)
	equal(t, "automove 2, at once", pages("-o slab_automove=2", 5), 6)
	equal(t, "automove 0", pages("-o slab_automove=0", 40), 1)
	equal(t, "rebalancer off", pages("--rebalancer off", 40), 1)
}

// restless never stops moving a page to and fro.
type restless struct{ asked int }

func (p *restless) Decide(s *policy.Snapshot) (policy.Move, bool) {
	if p.asked++; p.asked > 1000 {
		return policy.Move{}, false
	}
	if s.Classes[11].Pages > 1 {
		return policy.Move{From: 12, To: 13}, true
	}
	return policy.Move{From: 13, To: 12}, true
}

func TestAPolicyThatNeverStopsLetsTimePass(t *testing.T) {
	p := &restless{}
	r := newRig(t, "-m 4", elided, func(env *Env) { env.Policy = p })
	r.fill("a", 4*perPage, 1000)
	r.advance(second)
	if p.asked < 10 || p.asked > 100 {
		t.Errorf("it was asked %d times in a second", p.asked)
	}
}
