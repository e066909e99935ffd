// Package pcap reads memcached's text, meta and binary protocols, over TCP and
// UDP, out of pcap and pcapng captures (file.go) or packets as they come (live.go).
//
// Packets are unwrapped (packets.go), given to their connection (flows.go,
// duplicates.go), put in order for each direction (stream.go) and cut into messages
// (messages.go; text.go, meta.go, binary.go). A request becomes a call, which
// waits in one queue until its reply has supplied the outcome and size
// (calls.go), and then becomes the rows that have its effect (rows.go).
package pcap

import (
	"cmp"
	"container/list"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
)

// Format is the format's name.
const Format = "pcap"

const (
	defaultPort = 11211

	maxConnections   = 100_000 // beyond it, the one idle longest is forgotten
	maxWaitingCalls  = 1 << 18
	replyWaitNanos   = 5e9
	quietWaitNanos   = 1e9 // live, for a request that may get no reply
	maxStrayCalls    = 4096
	maxBufferedBytes = 128 << 20 // of all streams together
)

// Decoder reads one capture.
type Decoder struct {
	in        *intake.Intake
	frames    frames
	live      bool
	ports     []uint16
	unwrapper *unwrapper

	packet      packet
	packetCount int64
	nowNanos    int64 // the last packet's time, or later if a live source is idle
	unknownLink error // for a capture that has nothing else
	end         error

	connections   map[flow]*connection
	byLastUse     list.List
	ended         []*connection // in order of their ends
	clients       uint32
	udpClients    map[netip.AddrPort]uint32
	bufferedBytes int
	duplicates    duplicates
	first         *connection // whose addresses are the server's
	otherPorts    []int64     // payload packets by lower port, until one on the right port is seen

	calls      queue // in order of request
	spare      []*call
	strays     int // calls that are awaited outside the queue
	groups     uint64
	lastGroup  uint64 // of the last request delivered
	lastNanos  int64
	firstNanos int64
	requests   int64 // delivered
}

// NewDecoder reads the traffic to and from port, or 11211 if it is 0.
func NewDecoder(in *intake.Intake, source io.Reader, port uint16) (*Decoder, error) {
	file, err := openFile(source)
	if err != nil {
		return nil, err
	}
	return newDecoder(in, file, []uint16{cmp.Or(port, defaultPort)}), nil
}

func newDecoder(in *intake.Intake, source frames, ports []uint16) *Decoder {
	d := &Decoder{in: in, frames: source, ports: ports, connections: map[flow]*connection{}, udpClients: map[netip.AddrPort]uint32{}}
	d.unwrapper = newUnwrapper(d.isServerPort)
	return d
}

func (d *Decoder) isServerPort(port uint16) bool { return slices.Contains(d.ports, port) }

// Decode implements intake.Decoder.
func (d *Decoder) Decode(block *intake.Block) error {
	for idle := false; len(block.Rows)+maxRowsPerCall <= intake.BlockRows; {
		switch {
		case d.calls.len() > 0 && d.isDue(d.calls.items()[0]):
			d.deliver(block, d.calls.pop())
		case idle:
			return nil
		case d.end == nil:
			idle = d.readPacket()
		case d.byLastUse.Len() > 0:
			d.byLastUse.Front().Value.(*connection).close()
		case errors.Is(d.end, io.EOF) && d.requests == 0 && !d.live:
			return d.noRequests()
		default:
			return d.end
		}
	}
	return nil
}

func (d *Decoder) isDue(c *call) bool {
	wait := int64(replyWaitNanos)
	switch {
	case !c.awaited && !c.doubtful:
		return true
	case c.hidden && !c.doubtful && d.strays < maxStrayCalls:
		return true
	case d.live && (c.quiet || !c.awaited):
		wait = quietWaitNanos
	}
	return d.calls.len() > maxWaitingCalls || d.nowNanos-c.TimeNanos > wait
}

func (d *Decoder) deliver(block *intake.Block, c *call) {
	if c.doubtful {
		c.connection.trust()
	}
	if c.awaited && c.hidden && d.strays < maxStrayCalls {
		c.stray = true // a dump or a watch must not hold up the requests behind it
		d.strays++
		return
	}
	for c.awaited {
		c.connection.giveUpOnOldest()
		c.connection.unseen = maxUnseenCalls // its reply may yet come
	}
	if !c.hidden {
		d.addRows(block, c)
	}
	c.connection = nil
	d.spare = append(d.spare, c)
}

// readPacket reports whether a live source had none.
func (d *Decoder) readPacket() (idle bool) {
	frame, err := d.frames.next()
	if err == nil {
		d.packetCount, d.nowNanos = d.packetCount+1, frame.timeNanos
		err = d.unwrapper.unwrap(frame, &d.packet)
	}
	switch {
	case err == nil:
		d.route(&d.packet)
	case errors.Is(err, errIdle):
		d.nowNanos = time.Now().UnixNano()
		return true
	case errors.Is(err, errUnknownLink):
		if d.in.Count("packets skipped because their link type is not supported", 1); d.unknownLink == nil {
			d.unknownLink = fmt.Errorf("link type %d is not supported: capture on an Ethernet or loopback interface, or with tcpdump -i any", frame.link)
		}
	case errors.Is(err, errOtherTraffic):
	case errors.Is(err, errUndecodable):
		d.in.Count("packets skipped as damaged or IP fragments", 1)
	case errors.Is(err, io.ErrUnexpectedEOF):
		d.in.Warn(d.in.Path() + " was cut short: read up to its last whole packet")
		d.end = io.EOF
	case errors.Is(err, io.EOF):
		d.end = io.EOF
	default:
		d.end = fmt.Errorf("packet %d: %w", d.packetCount+1, err)
	}
	return false
}

func (d *Decoder) countOtherPort(p *packet) {
	if d.requests > 0 || len(p.payload) == 0 {
		return
	}
	if d.otherPorts == nil {
		d.otherPorts = make([]int64, 1<<16)
	}
	// The server's port is in every packet, while each client's port is in only some.
	d.otherPorts[p.from.Port()]++
	d.otherPorts[p.to.Port()]++
}

func (d *Decoder) noRequests() error {
	switch {
	case d.first != nil:
		return fmt.Errorf("the traffic on port %d holds no memcached request: it must not be encrypted, and must be captured whole (tcpdump -s 0) in both directions", d.ports[0])
	case d.unknownLink != nil:
		return d.unknownLink
	case d.otherPorts == nil:
		return io.EOF
	}
	busiest := slices.Index(d.otherPorts, slices.Max(d.otherPorts))
	return fmt.Errorf("the capture has no traffic on port %d; the busiest port is %d: name the server's with --port", d.ports[0], busiest)
}
