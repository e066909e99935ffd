package offheap

import (
	"bytes"
	"testing"
)

func TestDiscardKeepsItsNeighbours(t *testing.T) {
	var memory Memory
	block, err := memory.Map(1 << 20)
	if err != nil {
		t.Fatal(err)
	}
	defer memory.Unmap(block)
	if bytes.Count(block, []byte{0}) != 1<<20 {
		t.Fatal("a new block is not 1 MiB of zeros")
	}
	for i := range block {
		block[i] = 1
	}
	const from, to = 100, 500_001 // neither is on a page boundary
	memory.Discard(block[from:to])
	memory.Discard(block[7:9])
	if bytes.Contains(block[:from], []byte{0}) || bytes.Contains(block[to:], []byte{0}) {
		t.Error("Discard changed bytes outside its part")
	}
}
