package rebalance

import (
	"testing"

	"github.com/slablab/slablab/server/policy"
)

// bench plays a full cache of two classes of 1,000 items a page to the policy.
type bench struct {
	*MarginalHits
	snapshot policy.Snapshot
	keys     uint64
}

func newBench() *bench {
	b := &bench{MarginalHits: NewMarginalHits(64 << 20), snapshot: policy.Snapshot{MemoryFull: true}}
	for id := 1; id <= 3; id++ {
		b.snapshot.Classes = append(b.snapshot.Classes, policy.Class{ID: id, ChunkBytes: 1048, ChunksPerPage: 1000})
	}
	for i := range 2 {
		class := &b.snapshot.Classes[i]
		class.Pages, class.Items, class.ColdItems = 8, 8000, 4000
	}
	b.Decide(&b.snapshot)
	return b
}

// evict evicts 1,000 keys of a class, and then misses some of them.
func (b *bench) evict(class, missed int, expirySeconds uint32) {
	b.snapshot.Classes[class-1].Evictions += 1000
	b.snapshot.Classes[class-1].ColdHits += 1000
	for i := range 1000 {
		b.keys++
		hash := b.keys * 0x9e3779b97f4a7c15
		b.EvictedWide(hash, class, 100, expirySeconds)
		if i < missed {
			b.MissedWide(hash, 110)
		}
	}
}

func (b *bench) decide() (policy.Move, bool) {
	b.snapshot.NowNanos += 1e9
	return b.Decide(&b.snapshot)
}

func TestPagesFollowShadowHits(t *testing.T) {
	for _, c := range []struct {
		name             string
		missed1, missed2 int
		expiry2          uint32
		want             policy.Move
	}{
		{"to the class that misses its evictions", 20, 200, 0, policy.Move{From: 1, To: 2}},
		{"either way", 200, 20, 0, policy.Move{From: 2, To: 1}},
		{"not for a difference within the noise", 20, 28, 0, policy.Move{}},
		{"not for keys that would have expired", 0, 200, 105, policy.Move{}},
		{"but for those that would not", 0, 200, 115, policy.Move{From: 1, To: 2}},
	} {
		b := newBench()
		b.evict(1, c.missed1, 0)
		b.evict(2, c.missed2, c.expiry2)
		if move, _ := b.decide(); move != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, move, c.want)
		}
	}
}

func TestAClassThatFitsKeepsPagesOnlyIfItUsesThem(t *testing.T) {
	for coldHits, want := range map[int64]bool{0: true, 4000: false} {
		b := newBench()
		b.snapshot.Classes[0].ColdHits = coldHits
		b.evict(2, 200, 0)
		if _, moved := b.decide(); moved != want {
			t.Errorf("with %d cold hits: moved is %v", coldHits, moved)
		}
	}
}

func TestARunOfMovesStopsWhereTheRatesMeet(t *testing.T) {
	b := newBench()
	b.evict(1, 100, 0)
	b.evict(2, 300, 0)
	move, ok := b.decide()
	for ; ok; move, ok = b.Decide(&b.snapshot) {
		b.snapshot.Classes[move.From-1].Pages--
		b.snapshot.Classes[move.To-1].Pages++
	}
	if pages := b.snapshot.Classes[0].Pages; pages < 4 || pages > 6 {
		t.Errorf("the donor is left with %d of its 8 pages; the rates meet at 4", pages)
	}
}

func TestMemoryIsUnderOnePercent(t *testing.T) {
	for _, mebibytes := range []int64{4, 8, 64, 1024, 65536} {
		if bytes := NewMarginalHits(mebibytes << 20).MemoryBytes(); bytes*100 >= mebibytes<<20 {
			t.Errorf("-m %d: %d bytes", mebibytes, bytes)
		}
	}
}
