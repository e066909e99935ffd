package pcap

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

const (
	// maxFlows bounds the flows of one connection. Each address translation on its way adds one.
	maxFlows = 8
	// A connection that has ended is kept this long, so that a segment that is sent again is known for a repeat.
	lingerNanos = 2e9
)

// flow names a connection, or one exchange over UDP.
type flow struct {
	client, server netip.AddrPort
	udp            bool
	udpRequestID   uint16
}

func (d *Decoder) route(p *packet) {
	f, toServer := flow{client: p.from, server: p.to, udp: p.tcp == nil}, d.isServerPort(p.to.Port())
	if !toServer {
		f.client, f.server = p.to, p.from
	}
	switch {
	case !d.isServerPort(f.server.Port()):
		d.countOtherPort(p)
	case f.udp:
		d.routeDatagram(p, f, toServer)
	default:
		d.routeSegment(p, f, toServer)
	}
}

// routeSegment gives a segment to its connection. If it duplicates a segment of another flow, both flows
// are taken for one connection, whose sequence numbers then weed out the duplicates.
func (d *Decoder) routeSegment(p *packet, f flow, toServer bool) {
	c := d.connections[f]
	if c != nil && toServer && p.tcp.SYN && p.tcp.Seq+1 != c.requests.first {
		c.close() // the port is used again
		c = nil
	}
	if p.tcp.SYN || len(p.payload)+p.missingBytes > 0 {
		seen := &sighting{}
		if !d.live { // whose filter lets only one side through
			seen = d.duplicates.earlier(p, toServer)
		}
		if original := seen.connection; original != nil && original != c && original.flows[0].translates(f) && len(original.flows) < maxFlows {
			if c != nil {
				c.close()
			}
			c = original
			d.name(c, f)
		} else if c == nil {
			c = d.open(f)
		}
		seen.connection = c
	}
	if c == nil {
		return
	}
	d.byLastUse.MoveToBack(c.place)
	sender, receiver := c.streams(toServer)
	if p.tcp.ACK {
		receiver.acknowledge(p.tcp.Ack)
	}
	sender.addSegment(p)
	if !c.ended && (p.tcp.RST || sender.finished && receiver.finished) {
		c.ended, c.endedNanos = true, p.timeNanos
		d.ended = append(d.ended, c)
	}
}

// forgetEnded keeps memory flat where clients connect for each request.
func (d *Decoder) forgetEnded() {
	for ; len(d.ended) > 0 && (len(d.ended) > maxConnections || d.nowNanos-d.ended[0].endedNanos > lingerNanos); d.ended = d.ended[1:] {
		if !d.ended[0].closed {
			d.ended[0].close()
		}
		d.ended[0] = nil
	}
}

// routeDatagram leaves out a datagram that repeats another with nothing from the other side in between.
func (d *Decoder) routeDatagram(p *packet, f flow, toServer bool) {
	if len(p.payload) < udpHeaderBytes {
		return
	}
	f.udpRequestID = binary.BigEndian.Uint16(p.payload)
	c, seen := d.connections[f], d.duplicates.earlier(p, toServer)
	if original := seen.connection; original != nil && original.turn == seen.turn && (original == c || toServer && !d.live && original.flows[0].translates(f)) {
		return
	}
	if c == nil && !toServer {
		return
	} else if c == nil {
		c = d.open(f)
	}
	if clientsTurn := c.turn%2 == 0; clientsTurn != toServer {
		c.turn++
	}
	seen.connection, seen.turn = c, c.turn
	d.byLastUse.MoveToBack(c.place)
	sender, _ := c.streams(toServer)
	sender.addDatagram(p)
}

func (d *Decoder) open(f flow) *connection {
	if d.forgetEnded(); d.byLastUse.Len() == maxConnections {
		d.byLastUse.Front().Value.(*connection).close()
	}
	c := &connection{d: d, client: d.clientNumber(f), unseen: maxUnseenCalls}
	c.requests.connection, c.replies.connection, c.replies.fromServer = c, c, true
	if c.place = d.byLastUse.PushBack(c); d.first == nil {
		d.first = c
	}
	d.name(c, f)
	return c
}

func (d *Decoder) name(c *connection, f flow) {
	c.flows, d.connections[f] = append(c.flows, f), c
	if !d.live && !slices.ContainsFunc(d.first.flows, func(known flow) bool { return known.server.Addr() == f.server.Addr() }) {
		d.in.Warn("the capture has traffic to several addresses, all taken as one server: if they are not, pick one with tcpdump -r IN -w OUT host ADDRESS")
	}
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
