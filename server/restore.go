package server

import "github.com/slablab/slablab/server/internal/cache"

// Resident is an item that a cache is to start with:
//
//	Key         []byte  1 to 250 bytes
//	ValueBytes  int
//	ClientFlags uint32
//	AgeSeconds  uint32  since its last access
//	TTLSeconds  uint32  the time that it has left, or 0 for no limit
//	Fetched     bool    it has been read
//	Reused      bool    it has been read again
//	FlashOffset int64   if above 0, it is on flash, so far along the stream of all writes there
type Resident = cache.Resident

// Restore fills an empty cache through its allocator, and returns how many items
// it took. Class i+1 first gets pages[i] pages; beyond that, classes take pages as
// their items come. The residents come most worth keeping first, each valid until
// the next, and those that find no room are left out. No task may be running.
func (s *Server) Restore(pages []int, residents func(yield func(*Resident) bool)) int {
	return s.engine.Restore(pages, residents)
}
