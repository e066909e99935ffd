package arrowstream

import (
	"bytes"
	"maps"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Encoder makes the pieces of a stream: Header, any batches, then End.
type Encoder struct {
	Header []byte

	schema            *arrow.Schema
	compressed, plain *ipc.Writer
	out               bytes.Buffer
}

// NewEncoder puts metadata in the schema, with the kind's version.
func NewEncoder(kind *Kind, metadata map[string]string) (*Encoder, error) {
	all := map[string]string{kind.versionKey(): strconv.Itoa(kind.Version)}
	maps.Copy(all, metadata)
	e := &Encoder{schema: arrow.NewSchema(kind.Fields, new(arrow.MetadataFrom(all)))}
	// The library writes the schema only with a batch or the end, so take it from an empty stream.
	if err := ipc.NewWriter(&e.out, ipc.WithSchema(e.schema)).Close(); err != nil {
		return nil, err
	}
	e.Header = bytes.Clone(bytes.TrimSuffix(e.out.Bytes(), []byte(End)))
	e.plain = ipc.NewWriter(&e.out, ipc.WithSchema(e.schema))
	e.compressed = ipc.NewWriter(&e.out, ipc.WithSchema(e.schema), ipc.WithLZ4(), ipc.WithAllocator(&reusingAllocator{}))
	return e, nil
}

// Trailer returns a stream with no rows. After End, it carries the metadata
// that was not known when the file was begun.
func Trailer(kind *Kind, metadata map[string]string) ([]byte, error) {
	e, err := NewEncoder(kind, metadata)
	if err != nil {
		return nil, err
	}
	return append(e.Header, End...), nil
}

// Batch encodes each column's buffers, less the validity. The result is valid until the next call.
func (e *Encoder) Batch(rows int, columns [][][]byte, compress bool) ([]byte, error) {
	arrays := make([]arrow.Array, len(columns))
	for i, contents := range columns {
		buffers := []*memory.Buffer{nil} // no nulls
		for _, content := range contents {
			buffers = append(buffers, memory.NewBufferBytes(content))
		}
		arrays[i] = array.MakeFromData(array.NewData(e.schema.Field(i).Type, rows, buffers, nil, 0, 0))
	}
	e.out.Reset()
	stream := e.plain
	if compress {
		stream = e.compressed
	}
	err := stream.Write(array.NewRecord(e.schema, arrays, int64(rows)))
	return bytes.TrimPrefix(e.out.Bytes(), e.Header), err
}

// reusingAllocator keeps the library's compression buffers from one batch to
// the next, so that recording gives a server's garbage collector no work.
type reusingAllocator struct{ free [][]byte }

func (a *reusingAllocator) Allocate(size int) []byte {
	best := -1
	for i, b := range a.free {
		if cap(b) >= size && (best < 0 || cap(b) < cap(a.free[best])) {
			best = i
		}
	}
	if best < 0 {
		return make([]byte, size, size+size/4)
	}
	b := a.free[best][:size]
	a.free = append(a.free[:best], a.free[best+1:]...)
	clear(b)
	return b
}

func (a *reusingAllocator) Reallocate(size int, b []byte) []byte {
	if size <= cap(b) {
		return b[:size]
	}
	grown := a.Allocate(size)
	copy(grown, b)
	a.Free(b)
	return grown
}

func (a *reusingAllocator) Free(b []byte) {
	const kept = 32
	if len(a.free) == kept {
		a.free = append(a.free[:0], a.free[1:]...)
	}
	a.free = append(a.free, b)
}
