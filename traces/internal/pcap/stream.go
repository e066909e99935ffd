package pcap

import (
	"bytes"
	"encoding/binary"
	"slices"
)

const (
	udpHeaderBytes = 8 // request id, datagram number, datagram count, reserved

	// A stream stops waiting for missing bytes at any of these.
	maxHeldBytes    = 4 << 20
	maxHeldSegments = 2048
	maxHoldNanos    = 2e9
)

// stream is one direction of a connection: it puts segments in order and cuts
// them into messages, passing over values without keeping them.
//
// gopacket's reassembly package cannot serve. It records acknowledgements but
// passes a hole only when flushed by age or out of pages, so requests behind a
// lost packet would come after their replies; here the other side's
// acknowledgement settles the hole at once. It also takes a segment's length
// from the bytes captured, so each packet cut by a snapshot length would be
// such a hole, where here a loss inside a value costs nothing.
type stream struct {
	connection *connection
	fromServer bool

	started   bool
	finished  bool      // by a FIN, with all before it
	first     uint32    // sequence number
	next      uint32    // sequence number, or for UDP datagram number
	held      []segment // beyond next, in order
	heldBytes int
	heldSince int64

	synced    bool   // the next byte is known to begin a message or lie in a value
	partial   []byte // the start of a message
	skipBytes int64  // what is left of a value
}

type segment struct {
	seq          uint32
	payload      []byte
	missingBytes int
	fin          bool
}

func (s *stream) ahead(seq uint32) int { return int(int32(seq - s.next)) }

// begin notes that the next byte is the first of a message.
func (s *stream) begin() {
	s.setPartial(nil)
	if s.synced, s.skipBytes = true, 0; !s.fromServer {
		s.connection.trust()
		s.connection.unseen = 0
	}
}

func (s *stream) addSegment(p *packet) {
	incoming := segment{p.tcp.Seq, p.payload, p.missingBytes, p.tcp.FIN}
	if p.tcp.SYN {
		incoming.seq++
	}
	if !s.started {
		if s.started, s.first, s.next = true, incoming.seq, incoming.seq; p.tcp.SYN {
			s.begin()
		}
	}
	if len(p.payload)+p.missingBytes == 0 && !p.tcp.FIN {
		return
	}
	if s.ahead(incoming.seq) <= 0 {
		s.take(incoming)
		s.release()
		return
	}
	d := s.connection.d
	if len(s.held) == 0 {
		s.heldSince = p.timeNanos
	}
	incoming.payload = bytes.Clone(incoming.payload)
	at, _ := slices.BinarySearchFunc(s.held, incoming.seq, func(held segment, seq uint32) int { return s.ahead(held.seq) - s.ahead(seq) })
	s.held = slices.Insert(s.held, at, incoming)
	s.heldBytes, d.bufferedBytes = s.heldBytes+len(p.payload), d.bufferedBytes+len(p.payload)+segmentOverheadBytes
	if s.heldBytes > maxHeldBytes || len(s.held) > maxHeldSegments || d.bufferedBytes > maxBufferedBytes || p.timeNanos-s.heldSince > maxHoldNanos {
		s.flush()
	}
}

const segmentOverheadBytes = 64

// take parses what is new of a segment that starts at or before next.
func (s *stream) take(seg segment) {
	seen, length := -s.ahead(seg.seq), len(seg.payload)+seg.missingBytes
	if seen > length {
		return
	}
	s.feed(seg.payload[min(seen, len(seg.payload)):])
	s.lose(min(seg.missingBytes, length-seen))
	if s.next += uint32(length - seen); seg.fin {
		s.next, s.finished = s.next+1, true
	}
}

func (s *stream) release() {
	taken := 0
	for ; taken < len(s.held) && s.ahead(s.held[taken].seq) <= 0; taken++ {
		seg := s.held[taken]
		s.heldBytes -= len(seg.payload)
		s.connection.d.bufferedBytes -= len(seg.payload) + segmentOverheadBytes
		s.take(seg)
	}
	s.held = slices.Delete(s.held, 0, taken)
}

// acknowledge notes that the other side has every byte before ack, so that any
// not seen were lost by the capture and will not be sent again.
func (s *stream) acknowledge(ack uint32) {
	const plausibleBytes = 1 << 26
	for s.started && s.ahead(ack) > 0 && s.ahead(ack) < plausibleBytes {
		if len(s.held) > 0 && s.ahead(s.held[0].seq) < s.ahead(ack) {
			s.skipTo(s.held[0].seq)
		} else {
			s.skipTo(ack)
		}
	}
}

// flush stops waiting for anything that is missing.
func (s *stream) flush() {
	for len(s.held) > 0 {
		s.skipTo(s.held[0].seq)
	}
}

func (s *stream) skipTo(seq uint32) {
	s.lose(s.ahead(seq))
	s.next = seq
	s.release()
}

func (s *stream) addDatagram(p *packet) {
	number := uint32(binary.BigEndian.Uint16(p.payload[2:]))
	switch {
	case number == 0:
		s.begin()
	case number != s.next:
		s.loseTrack()
	}
	s.next = number + 1
	s.feed(p.payload[udpHeaderBytes:])
	s.lose(p.missingBytes)
}

func (s *stream) lose(n int) {
	if int64(n) <= s.skipBytes {
		s.skipBytes -= int64(n)
		return
	}
	s.loseTrack()
}

func (s *stream) loseTrack() {
	if d := s.connection.d; d.live {
		d.in.Count("holes in connections, where requests may be missing", 1)
	} else {
		d.in.Count("holes in the capture, from dropped or truncated packets, where requests may be missing (tcpdump -s 0 -B 65536 helps)", 1)
	}
	s.setPartial(nil)
	s.synced, s.skipBytes, s.connection.unseen = false, 0, maxUnseenCalls
	if s.fromServer {
		s.connection.endIsSpare = false
		s.connection.giveUp()
	} else {
		s.connection.trust() // what came before the hole stands
		s.connection.proof = 0
	}
}
