// Package native reads and writes slablab's own trace format: an Arrow IPC
// stream of one schema, with LZ4-compressed buffers.
package native

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/slablab/slablab/traces/internal/row"
)

// Format is the format's name.
const Format = "native"

const (
	version    = 1
	versionKey = "slablab.trace.version"
	originKey  = "slablab.trace.origin"

	// gapOp marks a row that stands for value_bytes requests that were lost.
	gapOp = 255

	// BatchRows is the size of the batches written.
	BatchRows = 8192
)

// EndOfStream closes a stream. A file without it was cut short.
const EndOfStream = "\xff\xff\xff\xff\x00\x00\x00\x00"

var fields = []arrow.Field{
	{Name: "time_ns", Type: arrow.PrimitiveTypes.Int64},
	{Name: "connection", Type: arrow.PrimitiveTypes.Uint32},
	{Name: "op", Type: arrow.PrimitiveTypes.Uint8, Metadata: legend(row.OpNames[:], ",255=gap")},
	{Name: "key", Type: arrow.BinaryTypes.Binary},
	{Name: "value_bytes", Type: arrow.PrimitiveTypes.Uint32},
	{Name: "flags", Type: arrow.PrimitiveTypes.Uint32},
	{Name: "ttl_s", Type: arrow.PrimitiveTypes.Uint32},
	{Name: "outcome", Type: arrow.PrimitiveTypes.Uint8, Metadata: legend(row.OutcomeNames[:], "")},
	{Name: "continues", Type: arrow.FixedWidthTypes.Boolean},
}

func legend(names []string, more string) arrow.Metadata {
	var codes []string
	for code, name := range names {
		codes = append(codes, fmt.Sprintf("%d=%s", code, name))
	}
	return arrow.NewMetadata([]string{"codes"}, []string{strings.Join(codes, ",") + more})
}

// Encoder turns requests into the pieces of a stream: Header, any of the
// batches from Flush, then EndOfStream. Batches do not depend on each other, so
// the caller may leave one out or start another file between two.
type Encoder struct {
	Header []byte

	schema            *arrow.Schema
	compressed, plain *ipc.Writer
	out               bytes.Buffer

	times                            []int64
	clients, valueBytes, flags, ttls []uint32
	keyEnds                          []int32
	ops, outcomes, keys, continues   []byte
}

// NewEncoder notes origin, if any, in the schema.
func NewEncoder(origin string) (*Encoder, error) {
	metadata := arrow.NewMetadata([]string{versionKey, originKey}, []string{strconv.Itoa(version), origin})
	e := &Encoder{schema: arrow.NewSchema(fields, &metadata), keyEnds: []int32{0}}
	// The library writes the schema only with a batch or the end, so take it from an empty stream.
	if err := ipc.NewWriter(&e.out, ipc.WithSchema(e.schema)).Close(); err != nil {
		return nil, err
	}
	e.Header = bytes.Clone(bytes.TrimSuffix(e.out.Bytes(), []byte(EndOfStream)))
	e.plain = ipc.NewWriter(&e.out, ipc.WithSchema(e.schema))
	e.compressed = ipc.NewWriter(&e.out, ipc.WithSchema(e.schema), ipc.WithLZ4(), ipc.WithAllocator(&reusingAllocator{}))
	return e, nil
}

// Rows returns the number of rows since the last Flush.
func (e *Encoder) Rows() int { return len(e.times) }

// SpanNanos returns the time from the first of those rows to the last.
func (e *Encoder) SpanNanos() int64 { return e.times[len(e.times)-1] - e.times[0] }

// Add copies request into the next batch.
func (e *Encoder) Add(request *row.Request) {
	n := len(e.times)
	if n%8 == 0 {
		e.continues = append(e.continues, 0)
	}
	if request.Continues {
		e.continues[n/8] |= 1 << (n % 8)
	}
	e.times = append(e.times, request.TimeNanos)
	e.clients = append(e.clients, request.Client)
	e.ops = append(e.ops, byte(request.Op))
	e.keys = append(e.keys, request.Key...)
	e.keyEnds = append(e.keyEnds, int32(len(e.keys)))
	e.valueBytes = append(e.valueBytes, request.ValueBytes)
	e.flags = append(e.flags, request.Flags)
	e.ttls = append(e.ttls, request.TTLSeconds)
	e.outcomes = append(e.outcomes, byte(request.Outcome))
}

// AddGap marks that lost requests are missing at timeNanos.
func (e *Encoder) AddGap(timeNanos, lost int64) {
	for ; lost > 0; lost -= row.MaxValueBytes {
		e.Add(&row.Request{TimeNanos: timeNanos, Client: row.NoClient, Op: gapOp, ValueBytes: uint32(min(lost, row.MaxValueBytes))})
	}
}

// Flush returns the rows added since the last call as one batch, valid until the next call.
func (e *Encoder) Flush(compress bool) ([]byte, error) {
	rows := e.Rows()
	if rows == 0 {
		return nil, nil
	}
	asBytes := arrow.Uint32Traits.CastToBytes
	columns := make([]arrow.Array, len(fields))
	for i, contents := range [][][]byte{
		{arrow.Int64Traits.CastToBytes(e.times)}, {asBytes(e.clients)}, {e.ops},
		{arrow.Int32Traits.CastToBytes(e.keyEnds), e.keys},
		{asBytes(e.valueBytes)}, {asBytes(e.flags)}, {asBytes(e.ttls)}, {e.outcomes}, {e.continues},
	} {
		buffers := []*memory.Buffer{nil} // no nulls
		for _, content := range contents {
			buffers = append(buffers, memory.NewBufferBytes(content))
		}
		columns[i] = array.MakeFromData(array.NewData(fields[i].Type, rows, buffers, nil, 0, 0))
	}
	e.out.Reset()
	stream := e.plain
	if compress {
		stream = e.compressed
	}
	err := stream.Write(array.NewRecord(e.schema, columns, int64(rows)))

	e.times, e.clients, e.ops, e.keyEnds, e.keys = e.times[:0], e.clients[:0], e.ops[:0], e.keyEnds[:1], e.keys[:0]
	e.valueBytes, e.flags, e.ttls, e.outcomes, e.continues = e.valueBytes[:0], e.flags[:0], e.ttls[:0], e.outcomes[:0], e.continues[:0]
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
