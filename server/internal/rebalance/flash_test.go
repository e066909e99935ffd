package rebalance

import (
	"testing"

	"github.com/slablab/slablab/server/policy"
)

func TestFlashAutomoveFeedsThePool(t *testing.T) {
	const window, small, young, old = 3, 1, 2, 3
	for name, test := range map[string]struct {
		change func(*policy.Snapshot)
		// The class that gives a page at each sample, in 1.6.18 and in 1.6.45.
		from [2][window]int
	}{
		"a full reserve": {func(*policy.Snapshot) {}, [2][window]int{}},
		"a low pool":     {func(s *policy.Snapshot) { s.PoolPages = 1 }, [2][window]int{{0, 0, old}, {0, 0, old}}},
		"two old pages": {
			func(s *policy.Snapshot) { s.PoolPages, s.Classes[old-1].Pages = 1, 2 }, [2][window]int{{0, 0, young}, {0, 0, young}},
		},
		"an idle small class": {
			func(s *policy.Snapshot) { s.Classes[small-1].FreeChunks = 26 }, [2][window]int{{small, small, small}, {0, 0, small}},
		},
		"an idle large class": {
			func(s *policy.Snapshot) { s.Classes[young-1].FreeChunks = 26 }, [2][window]int{{}, {0, 0, young}},
		},
		"an evicting small class": {
			func(s *policy.Snapshot) { s.Classes[small-1].FreeChunks = 26; s.Classes[small-1].Evictions++ }, [2][window]int{},
		},
	} {
		for release, want := range test.from {
			s := &policy.Snapshot{MemoryFull: true, PoolPages: 2, Classes: []policy.Class{
				{ID: small, ChunkBytes: 96, ChunksPerPage: 10, Pages: 9, TailAgeSeconds: 900},
				{ID: young, ChunkBytes: 600, ChunksPerPage: 10, Pages: 9, TailAgeSeconds: 10},
				{ID: old, ChunkBytes: 900, ChunksPerPage: 10, Pages: 9, TailAgeSeconds: 20},
			}}
			a := NewFlashAutomove(window, 0.01, 512, release == 1)
			a.Rebase(s)
			var got [window]int
			for i := range got {
				test.change(s)
				if move, ok := a.Decide(s); ok && move.To == policy.Pool {
					got[i] = move.From
				}
			}
			if got != want || a.Reserve() != 2 {
				t.Errorf("%s, release %d: pages came from %v, want %v; the reserve is %d", name, release, got, want, a.Reserve())
			}
		}
	}
}
