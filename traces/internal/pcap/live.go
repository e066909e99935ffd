package pcap

import (
	"errors"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/slablab/slablab/traces/internal/intake"
)

// Source gives IP packets as they arrive. Package traces documents the contract.
type Source interface {
	Next() (packet []byte, unixNanos int64, late bool, err error)
	Dropped() int64
	Close() error
}

// errIdle says that a live source has no packet yet.
var errIdle = errors.New("no packet yet")

// liveFrames adapts a Source.
type liveFrames struct {
	source    Source
	lastNanos int64
}

func (l *liveFrames) next() (rawFrame, error) {
	data, nanos, late, err := l.source.Next()
	if err == nil && data == nil {
		err = errIdle
	}
	// Processors stamp packets a little out of order, and the clock may be set back.
	l.lastNanos = max(l.lastNanos, nanos)
	return rawFrame{data: data, link: layers.LinkTypeRaw, timeNanos: l.lastNanos, late: late}, err
}

// LiveDecoder is a Decoder that does not wait to fill a block.
type LiveDecoder struct {
	*Decoder
	source  Source
	dropped int64
}

// NewLiveDecoder reads the traffic to and from ports, all of one server.
func NewLiveDecoder(in *intake.Intake, source Source, ports []uint16) *LiveDecoder {
	d := newDecoder(in, &liveFrames{source: source}, ports)
	d.live = true
	return &LiveDecoder{Decoder: d, source: source}
}

// Decode implements intake.Decoder. It may add nothing.
func (d *LiveDecoder) Decode(block *intake.Block) error {
	err := d.Decoder.Decode(block)
	dropped := d.source.Dropped()
	d.in.Count("packets that the kernel dropped because they were not read in time, from which the requests lost are estimated "+
		"(give the capture a processor of its own and a fast disk)", dropped-d.dropped)
	if d.dropped = dropped; dropped > 0 {
		d.in.Lost = max(1, int64(float64(dropped)*float64(d.requests)/float64(max(d.packetCount, 1))))
	}
	return err
}

// Origin returns the time of the first request.
func (d *LiveDecoder) Origin() time.Time { return time.Unix(0, d.firstNanos) }
