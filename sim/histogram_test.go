package sim_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/slablab/slablab/sim"
)

func TestHistogramAgreesWithSortedValues(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Int64Range(0, 1<<55), 1, 100).Draw(t, "values")
		var halves [2]sim.Histogram
		var sum int64
		for i, value := range values {
			halves[i%2].Add(value)
			sum += value
		}
		h := &halves[0]
		h.Merge(&halves[1])
		slices.Sort(values)
		if h.Count() != int64(len(values)) || h.Sum() != sum || h.Max() != slices.Max(values) {
			t.Fatalf("count %d, sum %d, max %d", h.Count(), h.Sum(), h.Max())
		}
		q := rapid.Float64Range(0, 1).Draw(t, "q")
		exact := values[max(int(math.Ceil(q*float64(len(values))))-1, 0)]
		if got := h.Quantile(q); got < exact || got > exact+exact/32 {
			t.Fatalf("quantile %v is %d, want %d or up to 1/32 more", q, got, exact)
		}
		for bucket := range h.Buckets() {
			if values[0] < bucket.Low || values[bucket.Count-1] > bucket.High {
				t.Fatalf("%+v does not hold %v", bucket, values[:bucket.Count])
			}
			values = values[bucket.Count:]
		}
		if len(values) > 0 {
			t.Fatalf("no bucket holds %v", values)
		}
	})
}

func TestHistogramExtremes(t *testing.T) {
	var h sim.Histogram
	if h.Quantile(0.5) != 0 {
		t.Errorf("an empty histogram's median is %d", h.Quantile(0.5))
	}
	h.Add(-1)
	h.Add(math.MaxInt64)
	if h.Quantile(0) != 0 || h.Quantile(1) != math.MaxInt64 {
		t.Errorf("the values run from %d to %d", h.Quantile(0), h.Quantile(1))
	}
}
