package rebalance

import (
	"math/rand/v2"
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

func TestALoopBeyondTheNearShadowDrawsPages(t *testing.T) {
	b := newBench()
	b.snapshot.Classes[0].Pages, b.snapshot.Classes[1].Pages = 30, 2
	b.decide()
	b.evict(1, 10, 0)
	keys := rand.New(rand.NewPCG(1, 1))
	loop := make([]uint64, 8000) // four times what the near shadow covers
	for i := range loop {
		loop[i] = keys.Uint64()
		b.EvictedWide(loop[i], 2, 100, 0)
	}
	for _, hash := range loop[:4000] {
		b.MissedWide(hash, 100)
	}
	if move, _ := b.decide(); move != (policy.Move{From: 1, To: 2}) {
		t.Errorf("got %+v", move)
	}
}

// hugeClasses is 64 GiB of small items, half in each of two classes.
func hugeClasses() *bench {
	b := &bench{MarginalHits: NewMarginalHits(64 << 30), snapshot: policy.Snapshot{MemoryFull: true}}
	for id := 1; id <= 2; id++ {
		const pages, perPage = 32768, 8738
		b.snapshot.Classes = append(b.snapshot.Classes, policy.Class{ID: id, ChunkBytes: 120, ChunksPerPage: perPage, Pages: pages, Items: pages * perPage})
	}
	b.decide()
	return b
}

// evictSampled fills a class's shadow without the evictions that it would not follow.
func (b *bench) evictSampled(class int, random *rand.Rand) (last []uint64) {
	q := &b.queues[class]
	for range q.nearDepth.Load() {
		last = append(last, random.Uint64()<<q.sampleShift.Load())
		b.EvictedWide(last[len(last)-1], class, 100, 0)
	}
	return last
}

func TestNewKeysAreNoShadowHitsInAHugeCache(t *testing.T) {
	const misses = 2_000_000
	b, random := hugeClasses(), rand.New(rand.NewPCG(1, 1))
	q, evicted := &b.queues[1], b.evictSampled(1, random)
	for i := range misses {
		hash := random.Uint64()
		if i < len(evicted) { // alike in 32 bits
			hash = hash<<32 | evicted[i]&(1<<32-1)
		}
		b.MissedWide(hash, 100)
	}
	for _, hash := range evicted { // alike in all but the sample
		b.MissedWide(hash|1, 100)
	}
	if hits := q.nearHits.Load(); hits > 0 {
		t.Errorf("%d hits, each standing for %d", hits, 1<<q.sampleShift.Load())
	}
}

func TestAHugeClassGetsManyPagesAtOnce(t *testing.T) {
	b, random := hugeClasses(), rand.New(rand.NewPCG(1, 1))
	b.evictSampled(1, random)
	for _, hash := range b.evictSampled(2, random) {
		b.MissedWide(hash, 100)
	}
	moves := 0
	for move, ok := b.decide(); ok && moves < 1000; move, ok = b.Decide(&b.snapshot) {
		moves++
		b.snapshot.Classes[move.To-1].FreeChunks += 8738
	}
	if moves < 100 || moves > 200 {
		t.Errorf("%d moves; its slack is 128 pages", moves)
	}
}
