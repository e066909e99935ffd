//go:build (!linux && !darwin) || race

package offheap

// Map returns a zeroed block. Here it comes from the Go heap, which takes large
// pointer-free blocks straight from the system and never scans them. That is
// also the only memory that the race detector watches.
func (Memory) Map(bytes int) ([]byte, error) { return make([]byte, bytes), nil }

// Unmap leaves the block to the garbage collector.
func (Memory) Unmap([]byte) {}

// Discard does nothing here.
func (Memory) Discard([]byte) {}
