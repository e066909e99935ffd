package cache

import (
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/flash"
)

// Stats is a snapshot of the cache. Counters run from start-up and never go
// back: "stats reset" subtracts a baseline, so that observers are not disturbed.
// Each class is consistent in itself; classes are read one after another.
type Stats struct {
	// Classes holds every class in order: Classes[0] is class 1.
	Classes []ClassStats

	LimitBytes int64
	// Pages counts all pages held, the pool's included.
	Pages, PoolPages int

	// ItemBytes is memcached's "bytes", in which an item on flash keeps its size.
	Items, ItemBytes int64
	// TotalItems counts every item ever linked, rescued copies included.
	TotalItems int64
	// Evictions is memcached's counter: departures caused by event.Evicted.
	Evictions int64

	// ExpiredLookups and FlushedLookups are get_expired and get_flushed.
	ExpiredLookups, FlushedLookups int64

	HashPower     int
	HashBytes     int64
	HashExpanding bool

	MaintainerJuggles, BumpsDropped int64
	CrawlerRunning                  bool
	CrawlerStarts                   int64

	Mover MoverStats
	Flash flash.Stats
	// PolicyBytes is the memory that the rebalancing policy holds.
	PolicyBytes int64
	// EvictionBytes is the memory set aside for the eviction policy, out of LimitBytes.
	EvictionBytes int64
}

// MoverStats holds memcached's slab_reassign_* counters.
type MoverStats struct {
	Running bool
	// PagesMoved is memcached's slabs_moved.
	PagesMoved                           int64
	Rescues, ChunkRescues, InlineReclaim int64
	EvictionsNoMemory, BusyNoMemory      int64
	BusyItems, BusyDeletes               int64
	// LastBusy is why a slot last held up a pass over a page, in 1.6.45's words.
	LastBusy string
}

// ClassStats describes one slab class: its pages and its LRU. A chunked item
// is in the largest class's LRU while its parts use chunks of several classes.
type ClassStats struct {
	ID, ChunkBytes, ChunksPerPage, Pages int
	UsedChunks, FreeChunks               int64
	Memory                               MemoryUse

	// Items and ItemBytes cover the LRU lists; ItemBytes is mem_requested.
	Items, ItemBytes                          int64
	HotItems, WarmItems, ColdItems, TempItems int64
	// FlashItems, among Items, are headers whose values are on flash. FlashItemBytes
	// is the size that they had in RAM, less that of the headers: memcached's
	// "bytes" counts it, and ItemBytes does not.
	FlashItems, FlashItemBytes int64
	// TailAgeSeconds is the age of the COLD tail, the next item to be evicted.
	TailAgeSeconds, HotAgeSeconds, WarmAgeSeconds int64

	// Departures counts the items that left this LRU, by event.Cause.
	Departures [event.Causes]int64
	// LostOnFlash counts the others that left: those whose value was gone from flash.
	LostOnFlash int64
	// FailedStores is memcached's outofmemory.
	FailedStores int64
	// Hits counts reads that found an item; the four below split it by list.
	Hits                                  int64
	HotHits, WarmHits, ColdHits, TempHits int64

	EvictedWithTTL, EvictedUnfetched, EvictedActive int64
	LastEvictedAgeSeconds                           int64
	Reclaimed, ExpiredUnfetched                     int64
	CrawlerReclaimed, CrawlerChecked                int64
	TailsReferenced, DirectReclaims                 int64
	MovesToCold, MovesToWarm, MovesWithinList       int64
}

// MemoryUse splits a class's pages by what they hold. The parts add up to
// Pages MiB.
type MemoryUse struct {
	ValueBytes, KeyBytes int64
	// HeaderBytes is the rest of each item: header, CAS, flags and terminators.
	HeaderBytes int64
	// SlackBytes is the unused end of used chunks.
	SlackBytes int64
	// PageTailBytes is the end of each page, too short for a chunk.
	PageTailBytes  int64
	FreeChunkBytes int64
}
