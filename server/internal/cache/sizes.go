package cache

import (
	"sync/atomic"

	"github.com/slablab/slablab/server/internal/item"
)

const sizeBucketBytes = 32

// sizeHistogram counts linked items by size, for "stats sizes".
type sizeHistogram []atomic.Int32

// TrackSizes turns the histogram on or off. It covers items stored while it is on.
func (c *Cache) TrackSizes(on bool) {
	// A histogram up to a 1 GiB -I would be 128 MiB of zeros.
	const maxTrackedBytes = 128 << 20
	if !on {
		c.sizes.Store(nil)
	} else if c.sizes.Load() == nil {
		histogram := make(sizeHistogram, min(c.itemMaxBytes, maxTrackedBytes)/sizeBucketBytes+1)
		c.sizes.CompareAndSwap(nil, &histogram)
	}
}

// TracksSizes reports whether the histogram is on.
func (c *Cache) TracksSizes() bool { return c.sizes.Load() != nil }

// VisitSizes calls visit for each non-empty bucket, with its upper bound.
func (c *Cache) VisitSizes(visit func(bytes, items int)) {
	if histogram := c.sizes.Load(); histogram != nil {
		for i := range *histogram {
			if items := (*histogram)[i].Load(); items > 0 {
				visit(i*sizeBucketBytes, int(items))
			}
		}
	}
}

func (c *Cache) countSize(it *item.Item) {
	if histogram := c.sizes.Load(); histogram != nil {
		it.Marks |= item.Sized
		histogram.add(it, 1)
	}
}

func (c *Cache) uncountSize(it *item.Item) {
	if it.Has(item.Sized) {
		c.sizes.Load().add(it, -1)
	}
}

// add never goes below zero: an item may have been counted in an earlier histogram.
func (h *sizeHistogram) add(it *item.Item, delta int32) {
	i := (it.FullSize() + sizeBucketBytes - 1) / sizeBucketBytes
	if h != nil && i < len(*h) && (*h)[i].Add(delta) < 0 {
		(*h)[i].Add(1)
	}
}
