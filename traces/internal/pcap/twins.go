package pcap

import (
	"github.com/zeebo/xxh3"
)

const (
	// A packet's twin must come within twinNanos, and before other packets have taken its slot.
	twinNanos = 100e6
	twinSlots = 1 << 14
	// twinPayloadBytes of a payload are compared: offloading cuts it differently on each interface.
	twinPayloadBytes = 64
)

// twins finds a packet that the capture holds twice, from two interfaces or from
// both sides of address translation, by what translation leaves alone.
type twins []sighting

type sighting struct {
	fingerprint uint64
	timeNanos   int64
	connection  *connection
	turn        uint32 // the connection's
}

// earlier returns the sighting of p's twin, whose connection is nil if there is none, for p to take over.
func (t *twins) earlier(p *packet, toServer bool) *sighting {
	if *t == nil {
		*t = make(twins, twinSlots)
	}
	seed := uint64(p.ipID)
	if p.tcp != nil {
		seed = uint64(p.tcp.Seq)<<32 | uint64(p.tcp.Ack)
	}
	if toServer {
		seed = ^seed
	}
	fingerprint := xxh3.HashSeed(p.payload[:min(len(p.payload), twinPayloadBytes)], seed)
	s := &(*t)[fingerprint%twinSlots]
	if apart := p.timeNanos - s.timeNanos; s.fingerprint != fingerprint || max(apart, -apart) > twinNanos || s.connection != nil && s.connection.closed {
		s.connection = nil
	}
	s.fingerprint, s.timeNanos = fingerprint, p.timeNanos
	return s
}

// translates reports whether g can be f as it is seen elsewhere: translation changes an address.
func (f flow) translates(g flow) bool {
	return f.udp == g.udp && (f.client.Addr() != g.client.Addr() || f.server != g.server)
}
