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
	safeKeys          bool // no key of the batch has a space or control byte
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
	for ; d.next < d.rows && !block.Full(); d.next++ {
		d.records++
		if fault := d.add(block, d.next); fault != nil {
			if err := d.in.BadRecord(d.records, fault); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *Decoder) add(block *intake.Block, i int) error {
	b := &d.buffers
	op, outcome, valueBytes := row.Op(b[opBuffer][i]), row.Outcome(b[outcomeBuffer][i]), le.Uint32(b[valueBuffer][4*i:])
	keyEnds, timeNanos := le.Uint64(b[keyEndBuffer][4*i:]), int64(le.Uint64(b[timeBuffer][8*i:]))
	keyStart, keyEnd := keyEnds&(1<<32-1), keyEnds>>32
	switch {
	case op == gapOp:
		d.in.Lost += int64(valueBytes)
		return nil
	case op > row.Flush || outcome > row.Failed || timeNanos < 0:
		return fmt.Errorf("the time %d, operation %d or outcome %d is out of range", timeNanos, op, outcome)
	case valueBytes > row.MaxValueBytes:
		return intake.TooLarge(uint64(valueBytes))
	case op != row.Flush && (keyStart >= keyEnd || keyEnd > uint64(len(b[keyBuffer]))):
		return errors.New("the key is empty or damaged")
	}
	request := block.Add()
	if op == row.Flush {
		request.Key = nil
	} else if key := b[keyBuffer][keyStart:keyEnd]; d.safeKeys && intake.Ordinary(key) {
		request.Key = block.Keep(key)
	} else {
		request.Key = d.in.Key(block, key)
	}
	request.TimeNanos, request.Client = timeNanos, le.Uint32(b[clientBuffer][4*i:])
	request.ValueBytes, request.Flags, request.TTLSeconds = valueBytes, le.Uint32(b[flagsBuffer][4*i:]), le.Uint32(b[ttlBuffer][4*i:])
	request.Op, request.Outcome, request.Continues = op, outcome, b[continuesBuffer][i/8]>>(i%8)&1 != 0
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
	d.rows, d.safeKeys = rows, intake.WireSafe(d.buffers[keyBuffer])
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
