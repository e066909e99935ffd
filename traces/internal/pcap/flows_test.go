package pcap

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/slablab/slablab/traces/internal/intake"
)

// script is a Source with a packet each millisecond.
type script struct {
	packets [][]byte
	read    int
	// atEnd is called before the decoder hears that there are no more.
	atEnd func()
}

func (s *script) Next() ([]byte, int64, bool, error) {
	if s.read == len(s.packets) {
		s.atEnd()
		return nil, 0, false, io.EOF
	}
	s.read++
	return s.packets[s.read-1], int64(s.read) * int64(time.Millisecond), false, nil
}

func (*script) Dropped() int64 { return 0 }
func (*script) Close() error   { return nil }

func (s *script) send(t *testing.T, segment layers.TCP, payload string) {
	buffer, loopback := gopacket.NewSerializeBuffer(), net.IP{127, 0, 0, 1}
	ip := &layers.IPv4{Version: 4, Protocol: layers.IPProtocolTCP, SrcIP: loopback, DstIP: loopback}
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, ip, &segment, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	s.packets = append(s.packets, buffer.Bytes())
}

func TestConnectionsAreForgottenSoonAfterTheyEnd(t *testing.T) {
	const clients, server = 3000, defaultPort
	for _, resets := range []bool{false, true} {
		s := new(script)
		for client := layers.TCPPort(20_000); client < 20_000+clients; client++ {
			s.send(t, layers.TCP{SrcPort: client, DstPort: server, SYN: true}, "")
			s.send(t, layers.TCP{SrcPort: server, DstPort: client, SYN: true}, "")
			s.send(t, layers.TCP{SrcPort: client, DstPort: server, Seq: 1, FIN: !resets}, "get a\r\n")
			s.send(t, layers.TCP{SrcPort: server, DstPort: client, Seq: 1, FIN: !resets, RST: resets}, "END\r\n")
			if client > 20_100 { // an earlier client's request is sent again
				s.send(t, layers.TCP{SrcPort: client - 100, DstPort: server, Seq: 1, FIN: !resets}, "get a\r\n")
			}
		}
		d, kept, requests := NewLiveDecoder(new(intake.Intake), s, []uint16{server}), 0, 0
		s.atEnd = func() { kept = len(d.connections) }
		for err := error(nil); !errors.Is(err, io.EOF); {
			var block intake.Block
			err = d.Decode(&block)
			requests += len(block.Rows)
		}
		if kept == 0 || kept > clients/5 || requests != clients {
			t.Errorf("with resets %v, %d of %d connections were kept, and %d requests found", resets, kept, clients, requests)
		}
	}
}
