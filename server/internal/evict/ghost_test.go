package evict

import (
	"math/rand/v2"
	"testing"
	"unsafe"
)

func hashes(n int, seed uint64) []uint64 {
	random, all := rand.New(rand.NewPCG(seed, 0)), make([]uint64, n)
	for i := range all {
		all[i] = random.Uint64()
	}
	return all
}

func (g *ghost) shareTaken(keys []uint64) float64 {
	known := 0
	for _, hash := range keys {
		if g.take(hash) {
			known++
		}
	}
	return float64(known) / float64(len(keys))
}

func ghostOf(size int64, keys []uint64) *ghost {
	var g ghost
	g.resize(size)
	for _, hash := range keys {
		g.add(hash)
	}
	return &g
}

func TestAGhostKnowsItsLatestKeysOnce(t *testing.T) {
	const size = 50_000
	keys := hashes(3*size, 1)
	g := ghostOf(size, keys)
	for _, c := range []struct {
		name      string
		keys      []uint64
		low, high float64
	}{
		{"recent", keys[5*size/2:], 0.999, 1},
		{"recent, again", keys[5*size/2:], 0, 0.001},
		{"never added", hashes(size, 2), 0, 0.001},
		{"long gone", keys[:size], 0, 0.001},
	} {
		if share := g.shareTaken(c.keys); share < c.low || share > c.high {
			t.Errorf("it knows %.4f of the keys that are %s", share, c.name)
		}
	}
}

func TestAGhostKeepsMostKeysWhenResized(t *testing.T) {
	const size = 32_000 // just below a power of two buckets
	keys := hashes(size/2, 1)
	for _, to := range []int64{size * 9 / 10, size * 11 / 10} {
		g := ghostOf(size, keys)
		g.resize(to)
		if share := g.shareTaken(keys); share < 0.89 {
			t.Errorf("from %d to %d keys, it keeps %.3f", size, to, share)
		}
	}
}

func TestSpreadIsEven(t *testing.T) {
	const each = 2000
	for _, n := range []int{1, 2, 3, 5, 8, 33, 63} {
		counts := make([]int, n)
		for _, hash := range hashes(each*n, 1) {
			counts[spread(hash, uint64(n))]++
		}
		for i, count := range counts {
			if count < each*9/10 || count > each*11/10 {
				t.Errorf("bucket %d of %d has %d keys, want about %d", i, n, count, each)
			}
		}
	}
}

func TestAGhostHoldsWhatItBudgets(t *testing.T) {
	g := ghostOf(100_000, hashes(100_000, 1))
	g.resize(10_000)
	var held int64
	for _, segment := range g.segments[:cap(g.segments)] {
		if segment != nil {
			held += int64(unsafe.Sizeof(*segment))
		}
	}
	if budget := ghostBytes(10_000); held > budget || held < budget*9/10 {
		t.Errorf("it holds %d bytes of a budget of %d", held, budget)
	}
}
