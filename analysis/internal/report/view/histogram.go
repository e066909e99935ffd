package view

import (
	"maps"
	"math"
	"slices"
)

// histogram merges the tables' histograms. It maps a bucket's greatest value to its count.
type histogram map[int64]int64

// add merges one row. No bucket is taken to reach beyond the row's true maximum.
func (h histogram) add(bounds, counts []int64, maximum int64) {
	for i := range min(len(bounds), len(counts)) {
		h[min(bounds[i], maximum)] += counts[i]
	}
}

func (h histogram) count() (total int64) {
	for _, count := range h {
		total += count
	}
	return total
}

// quantile gives the least bound that covers that share of the counts, or NaN if there are none.
func (h histogram) quantile(share float64) float64 {
	wanted, seen := share*float64(h.count()), int64(0)
	for _, bound := range slices.Sorted(maps.Keys(h)) {
		if seen += h[bound]; float64(seen) >= wanted {
			return float64(bound)
		}
	}
	return math.NaN()
}
