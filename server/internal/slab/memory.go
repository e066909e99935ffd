package slab

// Memory is the runtime's source of zeroed memory outside the Go heap.
type Memory interface {
	// Map returns a zeroed block. Untouched parts should cost nothing.
	Map(bytes int) ([]byte, error)
	// Unmap gives back a whole block from Map.
	Unmap(block []byte)
	// Discard says that part of a block is not needed until it is next written.
	// Its contents become undefined.
	Discard(part []byte)
}
