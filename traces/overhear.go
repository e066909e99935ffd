package traces

import (
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/pace"
	"github.com/slablab/slablab/traces/internal/pcap"
)

// Packets is a live source of IP packets. Its methods are:
//
//	Next() (packet []byte, unixNanos int64, late bool, err error)
//	Dropped() int64
//	Close() error
//
// A packet is valid until the next call. Next waits a moment at most, and
// returns no packet if there is none yet, and io.EOF after the last. A late
// packet came after the recording's end, and is read only for its replies.
// Dropped counts the packets that the source has lost so far.
type Packets = pcap.Source

// Overhear returns the requests in the packets to and from the ports of the
// named server, as they come, and closes packets with the trace. Origin gives
// the wall-clock time of the first request once it has been read.
func Overhear(name string, ports []uint16, packets Packets) (trace *File, origin func() time.Time) {
	f := newFile("the traffic of "+name, Options{})
	decoder := pcap.NewLiveDecoder(&f.in, packets, ports)
	f.in.Begin(name)
	f.closer, f.in.StableKeys = packets, true
	f.use(promptDecoder{decoder, f.queue}, pcap.Format)
	return f, decoder.Origin
}

// promptDecoder keeps the latest request from waiting in the queue for another.
type promptDecoder struct {
	intake.Decoder
	queue *pace.Queue
}

func (d promptDecoder) Decode(block *intake.Block) error {
	d.queue.Release()
	return d.Decoder.Decode(block)
}
