package sim

import (
	"iter"
	"math"
	"math/bits"
)

// subBucketBits gives 32 buckets to each power of two, so a bucket spans about 3%.
const subBucketBits = 5

// Histogram counts values from 0 up: exactly below 64, and within about 3% from
// there on. All histograms have the same buckets, so they merge without loss.
// The zero value is empty. A copy shares storage with its original; Merge into
// a new one to keep it.
type Histogram struct {
	counts          []int64 // up to the highest bucket ever used
	count, sum, max int64
}

// Bucket counts the values from Low to High, both included.
type Bucket struct{ Low, High, Count int64 }

func bucketOf(value int64) int {
	shift := bits.Len64(uint64(value) >> (subBucketBits + 1))
	return shift<<subBucketBits + int(value>>(shift&63))
}

func boundsOf(bucket int) (low, high int64) {
	shift := max(bucket>>subBucketBits-1, 0)
	low = int64(bucket-shift<<subBucketBits) << shift
	return low, low + (1<<shift - 1)
}

// Add counts one value. A negative one counts as 0.
func (h *Histogram) Add(value int64) {
	value = max(value, 0)
	bucket := bucketOf(value)
	if bucket >= len(h.counts) {
		h.grow(bucket + 1)
	}
	h.counts[bucket]++
	h.count++
	h.sum += value
	h.max = max(h.max, value)
}

func (h *Histogram) grow(buckets int) {
	h.counts = append(h.counts, make([]int64, buckets-len(h.counts))...)
}

// Merge adds all of other's values.
func (h *Histogram) Merge(other *Histogram) {
	if other.count == 0 {
		return
	}
	used := other.used()
	if len(used) > len(h.counts) {
		h.grow(len(used))
	}
	for bucket, count := range used {
		h.counts[bucket] += count
	}
	h.count, h.sum, h.max = h.count+other.count, h.sum+other.sum, max(h.max, other.max)
}

func (h *Histogram) used() []int64 {
	if h.count == 0 {
		return nil
	}
	return h.counts[:bucketOf(h.max)+1]
}

func (h *Histogram) reset() {
	clear(h.used())
	h.count, h.sum, h.max = 0, 0, 0
}

// Count returns the number of values.
func (h *Histogram) Count() int64 { return h.count }

// Sum returns the exact sum of the values.
func (h *Histogram) Sum() int64 { return h.sum }

// Max returns the exact largest value, or 0.
func (h *Histogram) Max() int64 { return h.max }

// Quantile returns a value that the share q of all values do not exceed: the top
// of its bucket, or Max if that is lower. It is 0 for an empty histogram.
func (h *Histogram) Quantile(q float64) int64 {
	rank := int64(math.Ceil(min(max(q, 0), 1) * float64(h.count)))
	for bucket := range h.Buckets() {
		if rank -= bucket.Count; rank <= 0 {
			return min(bucket.High, h.max)
		}
	}
	return h.max
}

// Buckets yields the buckets that hold a value, lowest first.
func (h *Histogram) Buckets() iter.Seq[Bucket] {
	return func(yield func(Bucket) bool) {
		for bucket, count := range h.used() {
			if count == 0 {
				continue
			}
			if low, high := boundsOf(bucket); !yield(Bucket{low, high, count}) {
				return
			}
		}
	}
}
