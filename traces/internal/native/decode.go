package native

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/row"
)

const (
	maxMetadataBytes = 1 << 20
	maxKeyBytes      = 64 << 10
	maxBatchBytes    = 128 << 20 // as stored, and again once decompressed
)

// The places of the columns' data among a batch's buffers.
const (
	timeBuffer, clientBuffer, opBuffer  = 1, 3, 5
	keyEndBuffer, keyBuffer             = 7, 8
	valueBuffer, flagsBuffer, ttlBuffer = 10, 12, 14
	outcomeBuffer, continuesBuffer      = 16, 18
)

var (
	le = binary.LittleEndian

	errCut      = errors.New("the file is cut short")
	errBigBatch = errors.New("it is over the limit of 128 MiB: write smaller batches")
)

// Detect reports whether head begins an Arrow IPC stream.
func Detect(head []byte) bool {
	return len(head) >= 8 && string(head[:4]) == EndOfStream[:4] && le.Uint32(head[4:])%8 == 0 && le.Uint32(head[4:]) <= maxMetadataBytes
}

// Decoder reads one file, which may be several streams end to end.
type Decoder struct {
	in     *intake.Intake
	source io.Reader
	ended  bool // the last thing read was EndOfStream

	message        message
	prefix         [8]byte
	metadata, body []byte
	compressed     bytes.Reader
	lz4            *lz4.Reader
	zstd           *zstd.Decoder

	buffers, inflated [bufferCount][]byte
	rows, next        int
	batches, records  int64
}

// NewDecoder reads the schema from source.
func NewDecoder(in *intake.Intake, source io.Reader) (*Decoder, error) {
	d := &Decoder{in: in, source: source, lz4: lz4.NewReader(nil)}
	if err := d.readMessage(); err != nil {
		return nil, err
	}
	if d.message.kind != headerSchema {
		return nil, errDamaged
	}
	if in.Origin == "" {
		in.Origin = d.message.origin
	}
	return d, nil
}

// Decode implements intake.Decoder.
func (d *Decoder) Decode(block *intake.Block) error {
	for d.next == d.rows {
		switch err := d.readBatch(); {
		case errors.Is(err, errCut):
			d.in.Warn(d.in.Path() + " was cut short or is still being written: read up to its last whole batch")
			return io.EOF
		case errors.Is(err, io.EOF):
			return err
		case err != nil:
			return fmt.Errorf("batch %d, after %d records: %w", d.batches+1, d.records, err)
		}
	}
	first, last := d.next, min(d.next+intake.BlockRows, d.rows)
	d.next = last
	if d.addClean(block, first, last) {
		d.records += int64(last - first)
		return nil
	}
	block.Reset()
	for i := first; i < last; i++ {
		d.records++
		if fault := d.add(block, i); fault != nil {
			if err := d.in.BadRecord(d.records, fault); err != nil {
				return err
			}
		}
	}
	return nil
}

// addClean adds the rows from first to last, a column at a time, and reports
// whether all were requests that need no change. If not, add must redo them.
func (d *Decoder) addClean(block *intake.Block, first, last int) bool {
	b := &d.buffers
	keyStart, keysEnd := le.Uint32(b[keyEndBuffer][4*first:]), le.Uint32(b[keyEndBuffer][4*last:])
	if keyStart > keysEnd || int64(keysEnd) > int64(len(b[keyBuffer])) || !intake.WireSafe(b[keyBuffer][keyStart:keysEnd]) {
		return false
	}
	keys := block.Keep(b[keyBuffer][keyStart:keysEnd])
	block.Rows = slices.Grow(block.Rows, intake.BlockRows)[:last-first]
	rows, keyEnds := block.Rows, b[keyEndBuffer][4*first+4:]
	for i := range rows {
		keyEnd := le.Uint32(keyEnds[4*i : 4*i+4])
		length := uint64(keyEnd - keyStart)
		if length == 0 || length > uint64(len(keys)) || !intake.Ordinary(keys[:length]) {
			return false
		}
		rows[i].Key, keys, keyStart = keys[:length:length], keys[length:], keyEnd
	}
	return d.fill(rows, first)
}

// fill sets all but the keys of rows, and reports whether every value is in range.
func (d *Decoder) fill(rows []row.Request, first int) bool {
	b, n := &d.buffers, len(rows)
	times, clients, values := b[timeBuffer][8*first:][:8*n], b[clientBuffer][4*first:][:4*n], b[valueBuffer][4*first:][:4*n]
	flags, ttls, ops, outcomes := b[flagsBuffer][4*first:][:4*n], b[ttlBuffer][4*first:][:4*n], b[opBuffer][first:][:n], b[outcomeBuffer][first:][:n]
	continues, valid := b[continuesBuffer], true
	for i := range rows {
		r, bit := &rows[i], uint(first+i)
		r.TimeNanos, r.Client, r.ValueBytes = int64(le.Uint64(times[8*i:8*i+8])), le.Uint32(clients[4*i:4*i+4]), le.Uint32(values[4*i:4*i+4])
		r.Flags, r.TTLSeconds = le.Uint32(flags[4*i:4*i+4]), le.Uint32(ttls[4*i:4*i+4])
		r.Op, r.Outcome, r.Continues = row.Op(ops[i]), row.Outcome(outcomes[i]), continues[bit/8]>>(bit%8)&1 != 0
		if r.TimeNanos < 0 || r.ValueBytes > row.MaxValueBytes || r.Op >= row.Flush || r.Outcome > row.Failed {
			valid = false
		}
	}
	return valid
}

func (d *Decoder) add(block *intake.Block, i int) error {
	var one [1]row.Request
	d.fill(one[:], i)
	r, keys := &one[0], d.buffers[keyBuffer]
	keyStart, keyEnd := le.Uint32(d.buffers[keyEndBuffer][4*i:]), le.Uint32(d.buffers[keyEndBuffer][4*i+4:])
	switch {
	case r.Op == gapOp:
		d.in.Lost += int64(r.ValueBytes)
		return nil
	case r.Op > row.Flush || r.Outcome > row.Failed || r.TimeNanos < 0:
		return fmt.Errorf("the time %d, operation %d or outcome %d is out of range", r.TimeNanos, r.Op, r.Outcome)
	case r.ValueBytes > row.MaxValueBytes:
		return intake.TooLarge(uint64(r.ValueBytes))
	case r.Op == row.Flush:
	case keyStart >= keyEnd || int64(keyEnd) > int64(len(keys)) || keyEnd-keyStart > maxKeyBytes:
		return errors.New("the key is empty or damaged")
	default:
		r.Key = d.in.Key(block, keys[keyStart:keyEnd])
	}
	*block.Add() = *r
	return nil
}

func (d *Decoder) readBatch() error {
	m := &d.message
	d.rows, d.next = 0, 0
	if err := d.readMessage(); err != nil || m.kind != headerRecordBatch || m.rows == 0 {
		return err
	}
	if m.rows < 0 || m.rows > maxBatchBytes {
		return errDamaged
	}
	rows, room := int(m.rows), int64(maxBatchBytes)
	for _, need := range [...]struct{ buffer, bytes int }{
		{timeBuffer, 8 * rows}, {clientBuffer, 4 * rows}, {opBuffer, rows}, {keyEndBuffer, 4*rows + 4}, {keyBuffer, 0},
		{valueBuffer, 4 * rows}, {flagsBuffer, 4 * rows}, {ttlBuffer, 4 * rows}, {outcomeBuffer, rows}, {continuesBuffer, (rows + 7) / 8},
	} {
		data, err := d.inflate(need.buffer, room)
		if err != nil {
			return err
		}
		if len(data) < need.bytes {
			return errDamaged
		}
		d.buffers[need.buffer], room = data, room-int64(len(data))
	}
	d.rows = rows
	d.batches++
	return nil
}

// inflate returns the contents of a buffer, if they fit in room.
func (d *Decoder) inflate(buffer int, room int64) ([]byte, error) {
	place := d.message.buffers[buffer]
	stored := d.body[place.offset:][:place.length]
	if d.message.codec == uncompressed || len(stored) == 0 {
		return stored, nil
	}
	if len(stored) < 8 {
		return nil, errDamaged
	}
	size, stored := int64(le.Uint64(stored)), stored[8:]
	switch {
	case size == uncompressed:
		return stored, nil
	case size < 0:
		return nil, errDamaged
	case size > room:
		return nil, errBigBatch
	}
	d.compressed.Reset(stored)
	inflater, err := d.inflater()
	if err == nil {
		d.inflated[buffer], err = readGrowing(inflater, d.inflated[buffer], int(size))
	}
	if err != nil {
		return nil, errDamaged
	}
	return d.inflated[buffer], nil
}

func (d *Decoder) inflater() (_ io.Reader, err error) {
	switch d.message.codec {
	case codecLZ4:
		d.lz4.Reset(&d.compressed)
		return d.lz4, nil
	case codecZstd:
		if d.zstd == nil {
			if d.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxBatchBytes)); err != nil {
				return nil, err
			}
		}
		return d.zstd, d.zstd.Reset(&d.compressed)
	}
	return nil, errDamaged
}

// readMessage returns io.EOF only where the file may end.
func (d *Decoder) readMessage() error {
	n, err := io.ReadFull(d.source, d.prefix[:])
	if n == 0 && d.ended && errors.Is(err, io.EOF) {
		return io.EOF
	}
	if err != nil {
		return cutOr(err)
	}
	d.message.kind = 0
	if d.ended = string(d.prefix[:]) == EndOfStream; d.ended {
		return nil
	}
	if d.prefix == [8]byte{} {
		return d.readZeros()
	}
	if !Detect(d.prefix[:]) {
		return errDamaged
	}
	if d.metadata, err = readGrowing(d.source, d.metadata, int(le.Uint32(d.prefix[4:]))); err != nil {
		return cutOr(err)
	}
	switch err := d.message.parse(d.metadata); {
	case err != nil:
		return err
	case d.message.bodyBytes < 0:
		return errDamaged
	case d.message.bodyBytes > maxBatchBytes:
		return errBigBatch
	}
	d.body, err = readGrowing(d.source, d.body, int(d.message.bodyBytes))
	return cutOr(err)
}

// readZeros accepts the tail of zeros that a power cut can leave.
func (d *Decoder) readZeros() error {
	var chunk [4096]byte
	for {
		n, err := d.source.Read(chunk[:])
		if bytes.Count(chunk[:n], []byte{0}) != n {
			return errDamaged
		}
		if err != nil {
			return cutOr(err)
		}
	}
}

func cutOr(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCut
	}
	return err
}

// readGrowing reads size bytes into buffer, growing it only as they arrive.
func readGrowing(source io.Reader, buffer []byte, size int) ([]byte, error) {
	for buffer = buffer[:0]; len(buffer) < size; {
		have := len(buffer)
		buffer = slices.Grow(buffer, min(size-have, 256<<10))
		buffer = buffer[:min(cap(buffer), size)]
		if _, err := io.ReadFull(source, buffer[have:]); err != nil {
			return buffer[:0], err
		}
	}
	return buffer, nil
}
