// Package pcap reads memcached's text, meta and binary protocols, over TCP and
// UDP, out of pcap and pcapng captures (file.go) or packets as they come (live.go).
//
// Packets (packets.go) are put in order for each direction of a connection
// (stream.go) and cut into messages (text.go, meta.go, binary.go). A request
// becomes a call, which waits in one queue until its reply has supplied the
// outcome and size (calls.go).
package pcap

import (
	"cmp"
	"container/list"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/row"
)

// Format is the format's name.
const Format = "pcap"

const (
	defaultPort = 11211

	maxConnections   = 100_000 // beyond it, the one idle longest is forgotten
	maxWaitingCalls  = 1 << 18
	replyWaitNanos   = 5e9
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
	clients       uint32
	udpClients    map[netip.AddrPort]uint32
	bufferedBytes int
	server        netip.Addr // the first seen
	otherPorts    []int64    // payload packets by lower port, until one on the right port is seen

	calls      queue // in order of request
	spare      []*call
	groups     uint64
	lastGroup  uint64 // of the last request delivered
	lastNanos  int64
	firstNanos int64
	requests   int64 // delivered
}

// flow names a connection, or one exchange over UDP.
type flow struct {
	client, server netip.AddrPort
	udp            bool
	udpRequestID   uint16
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
	for idle := false; !block.Full(); {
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
	return !c.awaited || d.calls.len() > maxWaitingCalls || d.nowNanos-c.TimeNanos > replyWaitNanos
}

func (d *Decoder) deliver(block *intake.Block, c *call) {
	if c.awaited {
		c.connection.giveUpOnOldest()
	}
	if !c.hidden {
		request := block.Add()
		if *request = c.Request; c.expired {
			request.Op, request.ValueBytes, request.TTLSeconds = row.AlreadyExpired(c.Op, c.ValueBytes)
		}
		if request.Key = nil; len(c.Key) > 0 {
			request.Key = d.in.Key(block, c.Key)
		}
		if request.Continues = c.group == d.lastGroup; request.Continues {
			request.TimeNanos = d.lastNanos
		}
		if d.requests++; d.requests == 1 {
			d.firstNanos = request.TimeNanos
		}
		d.lastGroup, d.lastNanos = c.group, request.TimeNanos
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

func (d *Decoder) route(p *packet) {
	f, toServer := flow{client: p.from, server: p.to, udp: p.tcp == nil}, d.isServerPort(p.to.Port())
	if !toServer {
		f.client, f.server = p.to, p.from
	}
	if !d.isServerPort(f.server.Port()) {
		d.countOtherPort(p)
		return
	}
	if f.udp {
		if len(p.payload) < udpHeaderBytes {
			return
		}
		f.udpRequestID = binary.BigEndian.Uint16(p.payload)
	}
	c := d.connections[f]
	if c != nil && !f.udp && toServer && p.tcp.SYN && p.tcp.Seq+1 != c.requests.next {
		c.close() // the port is used again
		c = nil
	}
	if c == nil {
		if !f.udp && !p.tcp.SYN && len(p.payload)+p.missingBytes == 0 {
			return
		}
		c = d.open(f)
	}
	d.byLastUse.MoveToBack(c.place)
	sender, receiver := &c.requests, &c.replies
	if !toServer {
		sender, receiver = receiver, sender
	}
	if f.udp {
		sender.addDatagram(p)
		return
	}
	if p.tcp.ACK {
		receiver.acknowledge(p.tcp.Ack)
	}
	sender.addSegment(p)
}

func (d *Decoder) open(f flow) *connection {
	if len(d.connections) == maxConnections {
		d.byLastUse.Front().Value.(*connection).close()
	}
	if !d.server.IsValid() {
		d.server = f.server.Addr()
	} else if d.server != f.server.Addr() && !d.live {
		d.in.Warn("the capture has traffic to several addresses, all taken as one server: if they are not, pick one with tcpdump -r IN -w OUT host ADDRESS")
	}
	c := &connection{d: d, flow: f, client: d.clientNumber(f)}
	c.requests.connection, c.replies.connection, c.replies.fromServer = c, c, true
	c.place, d.connections[f] = d.byLastUse.PushBack(c), c
	return c
}

// clientNumber counts connections, and UDP sockets, in order of appearance.
func (d *Decoder) clientNumber(f flow) uint32 {
	if f.udp {
		if number, ok := d.udpClients[f.client]; ok {
			return number
		}
		if len(d.udpClients) == maxConnections {
			clear(d.udpClients)
		}
		d.udpClients[f.client] = d.clients
	}
	d.clients++
	return d.clients - 1
}

func (d *Decoder) countOtherPort(p *packet) {
	if d.requests > 0 || len(p.payload) == 0 {
		return
	}
	if d.otherPorts == nil {
		d.otherPorts = make([]int64, 1<<16)
	}
	// A server's port is in every packet; each client's, in a share of them.
	d.otherPorts[p.from.Port()]++
	d.otherPorts[p.to.Port()]++
}

func (d *Decoder) noRequests() error {
	switch {
	case d.server.IsValid():
		return fmt.Errorf("the traffic on port %d holds no memcached request: it must not be encrypted, and must be captured whole (tcpdump -s 0) in both directions", d.ports[0])
	case d.unknownLink != nil:
		return d.unknownLink
	case d.otherPorts == nil:
		return io.EOF
	}
	busiest := slices.Index(d.otherPorts, slices.Max(d.otherPorts))
	return fmt.Errorf("the capture has no traffic on port %d; the busiest port is %d: name the server's with --port", d.ports[0], busiest)
}
