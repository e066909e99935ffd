package stats

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	// Values below 2^exactBits have a bucket each; larger ones share with those within 0.05%.
	exactBits   = 12
	commonShown = 5
)

// Distribution summarises a quantity. Percentiles are values that occurred, within 0.05% of the true one.
type Distribution struct {
	Count int64   `json:"count"`
	Mean  float64 `json:"mean"`
	Min   uint32  `json:"min"`
	P50   uint32  `json:"p50"`
	P90   uint32  `json:"p90"`
	P99   uint32  `json:"p99"`
	Max   uint32  `json:"max"`
	// Common lists the most frequent values among those with at least 2% of the count.
	Common []Frequency `json:"common"`
}

// Frequency is how often a value occurred.
type Frequency struct {
	Value uint32 `json:"value"`
	Count int64  `json:"count"`
}

// histogram's buckets each remember the largest value that fell in them.
type histogram struct {
	buckets  []Frequency
	count    int64
	sum      float64
	smallest uint32
}

func (h *histogram) add(value uint32) {
	shift := max(bits.Len32(value)-exactBits, 0)
	at := shift<<(exactBits-1) + int(value>>shift)
	if at >= len(h.buckets) {
		h.buckets = append(h.buckets, make([]Frequency, at+1-len(h.buckets))...)
	}
	bucket := &h.buckets[at]
	bucket.Value, bucket.Count = max(bucket.Value, value), bucket.Count+1
	if h.count == 0 || value < h.smallest {
		h.smallest = value
	}
	h.count, h.sum = h.count+1, h.sum+float64(value)
}

func (h *histogram) percentile(percent int64) uint32 {
	seen := int64(0)
	for _, bucket := range h.buckets {
		if seen += bucket.Count; seen*100 >= h.count*percent {
			return bucket.Value
		}
	}
	return 0
}

func (h *histogram) distribution() Distribution {
	d := Distribution{Count: h.count, Min: h.smallest, Common: []Frequency{}}
	if h.count == 0 {
		return d
	}
	d.Mean, d.P50, d.P90, d.P99, d.Max = h.sum/float64(h.count), h.percentile(50), h.percentile(90), h.percentile(99), h.percentile(100)
	for _, bucket := range h.buckets {
		if bucket.Count*50 >= h.count {
			d.Common = append(d.Common, bucket)
		}
	}
	slices.SortStableFunc(d.Common, func(a, b Frequency) int { return cmp.Compare(b.Count, a.Count) })
	d.Common = d.Common[:min(len(d.Common), commonShown)]
	return d
}
