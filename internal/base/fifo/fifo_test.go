package fifo

import (
	"math/rand/v2"
	"testing"
)

func TestQueueAgreesWithASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var q Queue[int]
	var want []*int
	for step := range 2000 {
		if len(want) > 0 && random.IntN(5) < 2 {
			if q.Pop() != want[0] {
				t.Fatalf("step %d: the wrong entry came first", step)
			}
			want = want[1:]
		} else {
			want = append(want, new(int))
			q.Push(want[len(want)-1])
		}
		if q.Len() != len(want) || q.At(len(want)) != nil || len(want) > 0 && q.Last() != want[len(want)-1] || len(want) == 0 && q.Last() != nil {
			t.Fatalf("step %d: the ends are wrong, with %d entries for %d", step, q.Len(), len(want))
		}
	}
}
