package slab

import "github.com/slablab/slablab/server/internal/item"

// Scale makes a cache that is given a share of the keys behave as the whole one
// would. It has as many pages, and each holds fewer chunks. Values must be elided,
// and the tasks must run one at a time.
//
// Any other key's item is a guest. It ages and leaves like its neighbours, and
// takes none of their room.
type Scale interface {
	// ChunksPerPage returns what a class's page holds: from 1 to the full number.
	ChunksPerPage(class int) int
	// Holds reports whether a key is in a class's share, given the low half of its hash.
	Holds(class int, keyHash uint32) bool
}

// IsGuest reports whether a key's chunks in this class lie outside its pages.
func (c *Class) IsGuest(keyHash uint32) bool { return c.scale != nil && !c.scale.Holds(c.ID, keyHash) }

// TakeGuest returns an empty chunk for a guest, or nil if the runtime has no memory.
func (c *Class) TakeGuest() *item.Item {
	chunk := c.freeGuests.Head
	if chunk != nil {
		c.freeGuests.Remove(chunk)
	} else if chunk = (*item.Item)(c.store.takeSpill(c.slotBytes)); chunk != nil {
		c.guests = append(c.guests, chunk)
	} else {
		return nil
	}
	chunk.Reset(c.ID, 0)
	return chunk
}

// GuestChunks returns every chunk that a guest has had, free or not.
func (c *Class) GuestChunks() []*item.Item { return c.guests }

// FullChunksPerPage is ChunksPerPage without a Scale.
func (c *Class) FullChunksPerPage() int { return PageBytes / c.ChunkBytes }

// ScaleUp returns what a count of chunks or items stands for in the whole cache.
func (c *Class) ScaleUp(count int64) int64 {
	if c.scale == nil {
		return count
	}
	return count * int64(c.FullChunksPerPage()) / int64(c.ChunksPerPage)
}
