//go:build (linux || darwin) && !race

package offheap

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Map returns a zeroed block.
func (m Memory) Map(bytes int) ([]byte, error) {
	block, err := unix.Mmap(-1, 0, bytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes of memory: %w", bytes, err)
	}
	if m.HugePages {
		adviseHuge(block)
	}
	return block, nil
}

// Unmap gives back a whole block from Map.
func (Memory) Unmap(block []byte) {
	if err := unix.Munmap(block); err != nil {
		panic(fmt.Sprintf("offheap: unmapping what Map did not return: %v", err))
	}
}

// Discard frees the whole system pages inside part of a block, leaving their
// contents undefined.
func (Memory) Discard(part []byte) {
	pageBytes := os.Getpagesize()
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(part))) & uintptr(pageBytes-1))
	if whole := (len(part) - skip) &^ (pageBytes - 1); whole > 0 {
		_ = unix.Madvise(part[skip:skip+whole], discardAdvice) // locked memory refuses, and stays
	}
}
