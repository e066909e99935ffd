// Package policy has the interfaces of the cache's two kinds of policy. A Policy
// rebalances: a snapshot of the slab classes in, a page move out. An Evictor
// chooses which of a class's items to evict. The cache does the rest, in both
// runtimes. A policy reads no clock and no global random numbers, so that a
// replay with it repeats exactly.
package policy

// Pool is the class number of the pages that belong to no class.
const Pool = 0

// Policy decides which pages to move. One value serves one server.
type Policy interface {
	// Decide is called once a second, ten times a second while items are being
	// evicted, and as soon as a move that it asked for is done. The snapshot is
	// valid only during the call. A move from a class of fewer than two pages
	// is ignored.
	Decide(*Snapshot) (move Move, ok bool)
}

// Move asks for one page of class From to go to class To, or to the Pool.
type Move struct{ From, To int }

// Snapshot is the state of the cache at one time.
type Snapshot struct {
	// NowNanos counts from the server's start.
	NowNanos int64
	// MemoryFull says that all of -m has been taken, by classes or by the pool.
	MemoryFull bool
	PoolPages  int
	// Classes holds every class in order: Classes[0] is class 1.
	Classes []Class
}

// Class is the state of one slab class. Counters run from the server's start.
type Class struct {
	ID, ChunkBytes, ChunksPerPage, Pages int
	FreeChunks                           int64
	// Items counts the class's LRU, and ColdItems the part of it, COLD, from
	// which items are evicted. Under an Evictor that is all of them.
	Items, ColdItems int64
	// TailAgeSeconds is the age of the next item to be evicted or, under an
	// Evictor, what that of the last would be.
	TailAgeSeconds int64

	Evictions, FailedStores int64
	// Hits counts all hits, and ColdHits those on COLD items or, under an
	// Evictor, on items whose count of hits was 0.
	Hits, ColdHits int64

	// Share is the part of the class's keys that a KeyWatcher hears of. It is below 1
	// in a sampled replay, where the counts above are estimates for all the keys.
	Share float64
}

// KeyWatcher is implemented by policies that follow single keys, known by their
// hash. Its methods run inside requests, concurrently and under cache locks:
// they must be quick and must not block.
type KeyWatcher interface {
	// Evicted reports a live item evicted from a class at nowSeconds on the
	// server's clock. expirySeconds is on that clock too, and 0 for never.
	Evicted(hash uint32, class int, nowSeconds, expirySeconds uint32)
	// Missed reports a read of a key that the cache does not hold.
	Missed(hash uint32, nowSeconds uint32)
	// Changed reports a write or delete of a key that the cache does not hold.
	Changed(hash uint32)
}

// WideKeyWatcher is KeyWatcher with 64-bit hashes, and is used in its place. In 32
// bits, a new key has the hash of one of 100 million others 2% of the time.
type WideKeyWatcher interface {
	EvictedWide(hash uint64, class int, nowSeconds, expirySeconds uint32)
	MissedWide(hash uint64, nowSeconds uint32)
	ChangedWide(hash uint64)
}

// Sizer is implemented by policies that report their own memory.
type Sizer interface {
	// MemoryBytes may be called at any time, from any goroutine.
	MemoryBytes() int64
}
