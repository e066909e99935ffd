// Package flash is the store behind memcached's extstore: pages on a device, filled
// through write buffers. It knows where records lie, and nothing of items.
package flash

// Stats describes the flash tier. The names are memcached's extstore_* ones, where
// it has them. In a scaled cache, bytes and pages are estimates for all the keys.
type Stats struct {
	// LimitBytes is the size of all the pages, and 0 for a server without flash.
	LimitBytes, PageBytes int64
	PagesFree, PagesUsed  int64

	PageAllocs, PageEvictions, PageReclaims int64

	// The objects and bytes written include those that compaction rewrote, and
	// those read include its reads, one object for each buffer.
	ObjectsWritten, ObjectsRead, ObjectsUsed, ObjectsEvicted int64
	BytesWritten, BytesRead, BytesUsed, BytesEvicted         int64
	BytesFragmented                                          int64
	// BytesRescued is compaction's part of BytesWritten; the rest came from RAM.
	BytesRescued int64
	// DeviceBytesWritten counts the buffers sent to the device, with their padding.
	DeviceBytesWritten int64

	CompactRescues, CompactLost, CompactSkipped int64
	CompactRescuesCold, CompactRescuesOld       int64

	// Gets is get_extstore: the reads of values on flash. Misses, which memcached also
	// counts as hits, is miss_from_extstore, and includes BadChecksums and ReadErrors.
	Gets, Misses, BadChecksums, Recaches int64
	// GetsAborted had no client left to answer, and GetsWithoutMemory no chunk to read into.
	GetsAborted, GetsWithoutMemory int64
	// ReadErrors and WriteErrors count the transfers that failed or were short.
	ReadErrors, WriteErrors int64

	// QueuedTransfers is how many the device has in hand.
	QueuedTransfers int64
	// MemoryPressure is 1.6.45's extstore_memory_pressure, a percentage.
	MemoryPressure float64
}

// PageStats is one page in "stats extstore".
type PageStats struct {
	Version            uint32
	Bytes              int64
	Bucket, FreeBucket int
}
