//go:build linux || darwin

package memoryfile

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/iotest"
)

type countedMemory struct{ bytes atomic.Int64 }

func (m *countedMemory) Map(bytes int) ([]byte, error) {
	m.bytes.Add(int64(bytes))
	return make([]byte, bytes), nil
}
func (m *countedMemory) Unmap(block []byte) { m.bytes.Add(-int64(len(block))) }
func (m *countedMemory) Discard([]byte)     {}

func TestAheadKeepsOnlyWhatWasAskedFor(t *testing.T) {
	var memory countedMemory
	ahead, asked := &Ahead{Memory: &memory, leftBytes: 1 << 20}, 0
	for _, length := range []int{100, 5000, 5000, 5000, 70, 5000, 5000} {
		if block, err := ahead.Map(length); err != nil || len(block) != length {
			t.Fatalf("got %d bytes for %d: %v", len(block), length, err)
		}
		asked += length
	}
	if ahead.Stop(); memory.bytes.Load() != int64(asked) {
		t.Errorf("%d bytes are mapped for %d", memory.bytes.Load(), asked)
	}
}

func TestAStreamGivesItsSourceAndThenItsError(t *testing.T) {
	source, broken := make([]byte, 100_000), errors.New("broken")
	_, _ = rand.NewChaCha8([32]byte{}).Read(source) // it never fails
	s := readAhead(io.MultiReader(iotest.HalfReader(bytes.NewReader(source)), iotest.ErrReader(broken)), 999)
	defer s.stop()
	got := make([]byte, len(source))
	must(t, errors.Join(s.Value(got[:1]), s.Value(got[1:77]), s.Value(got[77:])))
	if err := s.Value(make([]byte, 1)); !bytes.Equal(got, source) || !errors.Is(err, broken) {
		t.Errorf("the bytes are equal: %v; then %v", bytes.Equal(got, source), err)
	}
}
