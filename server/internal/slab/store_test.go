package slab

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/slablab/slablab/server/internal/item"
)

// countingMemory spoils what it is given back.
type countingMemory struct{ mapped, peak int }

func (m *countingMemory) Map(n int) ([]byte, error) {
	m.mapped += n
	m.peak = max(m.peak, m.mapped)
	return make([]byte, n), nil
}
func (m *countingMemory) Unmap(block []byte)  { m.mapped -= len(block); clear(block) }
func (m *countingMemory) Discard(part []byte) { clear(part) }

func TestElidedPagesTakeTheirMemoryWithThem(t *testing.T) {
	const pages = 48
	memory := new(countingMemory)
	store := NewStore(memory, pages*PageBytes, false, true)
	var classes [7]Class
	for i, chunkBytes := range []int{96, 152, 192, 240, 304, 384, 20_000} {
		classes[i].Init(store, i+1, chunkBytes)
	}
	for classes[0].Grow() {
	}
	for i := range classes[1:] {
		for from := &classes[i]; from.Pages() > 0; {
			for slot := range from.ChunksPerPage {
				from.TakeThis(from.Chunk(from.Page(0), slot))
			}
			classes[i+1].Adopt(from.GiveUp())
		}
	}
	if memory.peak > pages*PageBytes+regionBytes || memory.mapped > 2*regionBytes {
		t.Errorf("%d pages took up to %d MiB, and %d once their items were large", pages, memory.peak>>20, memory.mapped>>20)
	}
	if store.Close(); memory.mapped != 0 {
		t.Errorf("%d bytes stay mapped", memory.mapped)
	}
}

func TestSpilledKeysKeepTheirBytesAndGiveWayToOtherLengths(t *testing.T) {
	memory, random := new(countingMemory), rand.New(rand.NewPCG(1, 2))
	store := NewStore(memory, PageBytes, false, true)
	held := make([][]byte, 50_000)
	for length := 60; length <= item.MaxKeyBytes+4+item.KeptValueBytes; length += 31 {
		for _, i := range random.Perm(len(held)) {
			if old := held[i]; old != nil {
				if bytes.Count(old, []byte{byte(i) | 1}) != len(old) {
					t.Fatalf("block %d of %d bytes was overwritten", i, len(old))
				}
				store.freeSpill(unsafe.Pointer(&old[0]))
			}
			held[i] = unsafe.Slice((*byte)(store.takeSpill(length)), length)
			copy(held[i], bytes.Repeat([]byte{byte(i) | 1}, length))
		}
	}
	// The last two lengths together take 26 MiB, and all of them 75.
	if memory.peak > 2*regionBytes {
		t.Errorf("the blocks took up to %d MiB", memory.peak>>20)
	}
}
