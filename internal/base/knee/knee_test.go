package knee

import (
	"math"
	"testing"
)

// In an M/M/1 queue every percentile is its unloaded value over 1 - load.
func TestTheKneeOfAQueueIsWhereTheoryPutsIt(t *testing.T) {
	for _, loads := range [][]float64{{0.1, 0.2, 0.4, 0.8}, {0.99, 0.1, 0.5}, {0.1, 0.69, 0.71}} {
		var curve []Point
		for _, load := range loads {
			curve = append(curve, Point{Load: load, P99: 50 / (1 - load)})
		}
		if k, want := Find(curve), 1-0.9/Rise; math.Abs(k.Load-want) > 1e-9 || k.Below > want || k.Above < want {
			t.Errorf("loads %v: got %+v, want %v", loads, k, want)
		}
	}
}

func TestFind(t *testing.T) {
	for name, c := range map[string]struct {
		curve []Point
		want  Knee
	}{
		"no points":   {},
		"not reached": {[]Point{{1, 10, false}, {2, 29, false}}, Knee{Below: 2, Limit: 30}},
		"just there":  {[]Point{{1, 10, false}, {2, 30, false}}, Knee{Below: 1, Above: 2, Load: 2, Limit: 30}},
		"a spike":     {[]Point{{1, 10, false}, {2, 90, false}, {3, 12, false}}, Knee{Below: 3, Limit: 30}},
		"an idle server is slow to wake": {
			[]Point{{1, 40, false}, {2, 10, false}, {4, 30, false}}, Knee{Below: 2, Above: 4, Load: 4, Limit: 30},
		},
		"always overloaded":     {[]Point{{1, 900, true}, {2, 910, true}}, Knee{Above: 1}},
		"overloaded, yet quick": {[]Point{{1, 10, false}, {2, 11, true}}, Knee{Below: 1, Above: 2, Load: 2, Limit: 30}},
	} {
		if got := Find(c.curve); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
