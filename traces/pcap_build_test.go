package traces

import (
	"bytes"
	"encoding/binary"
	"net"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const captureStart = 1_700_000_000

// wire builds the packets of one client's talk with a server.
type wire struct {
	t          failer
	ipv6, udp  bool
	port       uint16
	clientPort uint16
	next       [2]uint32 // sequence numbers of the client and the server
	packets    [][]byte  // from the IP header on
}

// newWire starts just short of where sequence numbers wrap.
func newWire(t failer) *wire {
	return &wire{t: t, port: 11211, clientPort: 40000, next: [2]uint32{1<<32 - 20, 1<<31 - 20}}
}

func (w *wire) ask(payload string) *wire   { return w.send(0, payload) }
func (w *wire) reply(payload string) *wire { return w.send(1, payload) }

// lost takes the last packet out of the capture.
func (w *wire) lost() *wire {
	w.packets = w.packets[:len(w.packets)-1]
	return w
}

func (w *wire) send(side int, payload string) *wire {
	ports, protocol := [2]uint16{w.clientPort, w.port}, layers.IPProtocolTCP
	var transport gopacket.SerializableLayer = &layers.TCP{
		SrcPort: layers.TCPPort(ports[side]), DstPort: layers.TCPPort(ports[1-side]), Seq: w.next[side], Ack: w.next[1-side], ACK: true,
	}
	if w.udp {
		transport, protocol = &layers.UDP{SrcPort: layers.UDPPort(ports[side]), DstPort: layers.UDPPort(ports[1-side])}, layers.IPProtocolUDP
	}
	var network gopacket.SerializableLayer = &layers.IPv4{
		Version: 4, Protocol: protocol, SrcIP: net.IP{192, 0, 2, byte(side)}, DstIP: net.IP{192, 0, 2, byte(1 - side)},
	}
	if w.ipv6 {
		network = &layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: net.IP{0: 0xfd, 15: byte(side)}, DstIP: net.IP{0: 0xfd, 15: byte(1 - side)}}
	}
	buffer := gopacket.NewSerializeBuffer()
	must(w.t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, network, transport, gopacket.Payload(payload)))
	w.packets, w.next[side] = append(w.packets, buffer.Bytes()), w.next[side]+uint32(len(payload))
	return w
}

// link is a kind of framing, with its header for IPv4 and for IPv6.
type link struct {
	kind       layers.LinkType
	ipv4, ipv6 string
}

var (
	zeros = func(n int) string { return string(make([]byte, n)) }
	links = map[string]link{
		"Ethernet":  {layers.LinkTypeEthernet, zeros(12) + "\x08\x00", zeros(12) + "\x86\xdd"},
		"VLAN":      {layers.LinkTypeEthernet, zeros(12) + "\x81\x00\x00\x05\x08\x00", zeros(12) + "\x81\x00\x00\x05\x86\xdd"},
		"loopback":  {layers.LinkTypeNull, "\x02\x00\x00\x00", "\x1e\x00\x00\x00"},
		"cooked":    {layers.LinkTypeLinuxSLL, "\x00\x00\x03\x04\x00\x06" + zeros(8) + "\x08\x00", "\x00\x00\x03\x04\x00\x06" + zeros(8) + "\x86\xdd"},
		"cooked 2":  {layers.LinkTypeLinuxSLL2, "\x08\x00" + zeros(6) + "\x03\x04\x00\x06" + zeros(8), "\x86\xdd" + zeros(6) + "\x03\x04\x00\x06" + zeros(8)},
		"raw":       {layers.LinkTypeRaw, "", ""},
		"raw as 12": {12, "", ""},
	}
)

func (w *wire) pcap() []byte { return w.file(links["Ethernet"], false) }

// file has a packet each millisecond, and overstates their original lengths as some writers do.
func (w *wire) file(l link, pcapng bool) []byte {
	var out bytes.Buffer
	classic := pcapgo.NewWriter(&out)
	write, flush := classic.WritePacket, func() error { return nil }
	if pcapng {
		ng, err := pcapgo.NewNgWriter(&out, l.kind)
		must(w.t, err)
		write, flush = ng.WritePacket, ng.Flush
	} else {
		must(w.t, classic.WriteFileHeader(65535, l.kind))
	}
	for i, packet := range w.packets {
		header := l.ipv4
		if w.ipv6 {
			header = l.ipv6
		}
		frame := append([]byte(header), packet...)
		must(w.t, write(gopacket.CaptureInfo{Timestamp: time.Unix(captureStart, int64(i)*1e6), CaptureLength: len(frame), Length: len(frame) + 4}, frame))
	}
	must(w.t, flush())
	return out.Bytes()
}

// binaryFrame is a request (magic 0x80) or a reply (0x81).
func binaryFrame(magic, opcode byte, status uint16, opaque uint32, extras, key, value string) string {
	be := binary.BigEndian
	header := be.AppendUint16([]byte{magic, opcode}, uint16(len(key)))
	header = be.AppendUint16(append(header, byte(len(extras)), 0), status)
	header = be.AppendUint32(be.AppendUint32(header, uint32(len(extras)+len(key)+len(value))), opaque)
	return string(header) + zeros(8) + extras + key + value
}

func datagram(id, number, count byte, payload string) string {
	return string([]byte{0, id, 0, number, 0, count, 0, 0}) + payload
}
