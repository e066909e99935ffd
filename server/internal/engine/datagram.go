package engine

import (
	"encoding/binary"

	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/stats"
)

const (
	// A datagram starts with four 16-bit numbers: request, sequence, total and 0.
	frameBytes       = 8
	payloadBytes     = 1400 - frameBytes
	maxDatagramBytes = 64 << 10
	// maxDatagramReplyBytes bounds what one request can make the server send.
	maxDatagramReplyBytes = 8 << 20
)

// serveDatagram answers one UDP request. Nothing carries over to the next, which
// may be another sender's: no protocol, no half command and no authentication.
func (c *Conn) serveDatagram() {
	w, cl := c.worker, &c.client
	if c.buffer == nil {
		c.buffer = make([]byte, maxDatagramBytes)
		w.inputs++
	}
	n, _ := c.socket.Read(c.buffer) // an error is about an earlier datagram
	w.Counters.Add(stats.BytesRead, n)
	if n <= frameBytes || binary.BigEndian.Uint16(c.buffer[4:]) != 1 {
		return
	}
	cl.In, cl.Protocol, cl.Authenticated, cl.CloseReason = c.buffer[frameBytes:n], firstProtocol(&w.Settings), false, ""
	c.noteCommand()
	for cl.CloseReason == "" && cl.Out.Len() <= maxDatagramReplyBytes && c.advanceDatagram() {
	}
	cl.Abandon()
	if cl.Out.Len() > maxDatagramReplyBytes {
		cl.Out.Reset(w.Session)
		cl.Out.Line("SERVER_ERROR reply too large for UDP")
	}
	c.sendDatagrams([2]byte(c.buffer))
	cl.Out.Reset(w.Session)
}

func (c *Conn) advanceDatagram() bool {
	switch cl := &c.client; {
	case cl.Stream != nil:
		if cl.Stream.Next(cl) != client.Flowing {
			cl.Abandon()
		}
		return true
	case cl.Receiving():
		return cl.Receive()
	default:
		return len(cl.In) > 0 && cl.Protocol(cl)
	}
}

// sendDatagrams drops what the socket does not take, as the network may.
func (c *Conn) sendDatagrams(request [2]byte) {
	out, bytes := c.client.Out, 0
	for _, segment := range out.Unwritten() {
		bytes += len(segment)
	}
	total := (bytes + payloadBytes - 1) / payloadBytes
	for sequence := range total {
		packet := append(c.buffer[:0], request[0], request[1], byte(sequence>>8), byte(sequence), byte(total>>8), byte(total), 0, 0)
		for len(packet) < frameBytes+payloadBytes && len(out.Unwritten()) > 0 {
			segment := out.Unwritten()[0]
			n := min(len(segment), frameBytes+payloadBytes-len(packet))
			packet = append(packet, segment[:n]...)
			out.Wrote(n)
		}
		n, err := c.socket.Write([][]byte{packet})
		c.worker.Counters.Add(stats.BytesWritten, n)
		if n == 0 || err != nil {
			return
		}
	}
}
