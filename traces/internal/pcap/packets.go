package pcap

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	ngMagic = "\x0a\x0d\x0d\x0a"
	// maxPacketBytes is four times tcpdump's largest snapshot length.
	maxPacketBytes = 1 << 20
	// maxBlockBytes bounds a pcapng packet with the blocks before it; the library would believe any length.
	maxBlockBytes = 16 << 20
)

// classicOrder returns the byte order of a classic pcap file, or nil.
func classicOrder(head []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(head) >= 4 && (order.Uint32(head) == 0xa1b2c3d4 || order.Uint32(head) == 0xa1b23c4d) {
			return order
		}
	}
	return nil
}

// Detect reports whether head begins a pcap or pcapng file.
func Detect(head []byte) bool {
	return classicOrder(head) != nil || bytes.HasPrefix(head, []byte(ngMagic))
}

// packet is a TCP segment or UDP datagram.
type packet struct {
	timeNanos    int64
	from, to     netip.AddrPort
	tcp          *layers.TCP // nil for UDP
	payload      []byte
	missingBytes int // that followed payload on the wire
}

// packets reads a capture down to the transport layer.
type packets struct {
	classic *pcapgo.Reader
	ng      *pcapgo.NgReader
	count   int64
	budget  io.LimitedReader // what may be read before the next packet

	parsers map[gopacket.LayerType]*gopacket.DecodingLayerParser
	decoded []gopacket.LayerType
	ip4     layers.IPv4
	ip6     layers.IPv6
	tcp     layers.TCP
	udp     layers.UDP
}

// survive turns a panic of the library's, on a damaged file, into an error.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the capture is damaged (%v)", cause)
	}
}

func openPackets(source io.Reader) (p *packets, err error) {
	defer survive(&err)
	header := make([]byte, 24)
	if _, err := io.ReadFull(source, header); err != nil {
		return nil, fmt.Errorf("reading the capture's header: %w", err)
	}
	p = &packets{parsers: map[gopacket.LayerType]*gopacket.DecodingLayerParser{}}
	p.budget = io.LimitedReader{R: io.MultiReader(bytes.NewReader(header), source), N: maxBlockBytes}
	if order := classicOrder(header); order != nil {
		// Some writers swap the version's bytes or misstate the snapshot length; neither matters.
		order.PutUint16(header[4:], 2)
		order.PutUint16(header[6:], 4)
		order.PutUint32(header[16:], maxPacketBytes)
		p.classic, err = pcapgo.NewReader(&p.budget)
	} else {
		p.ng, err = pcapgo.NewNgReader(&p.budget, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
	}
	if err != nil {
		return nil, fmt.Errorf("reading the capture's header: %w", err)
	}
	return p, nil
}

var (
	errOtherTraffic = errors.New("neither TCP nor UDP")
	errUndecodable  = errors.New("damaged or fragmented packet")
)

// next reads a packet into out, which is valid until the next call. After
// errOtherTraffic or errUndecodable reading can go on.
func (p *packets) next(out *packet) (err error) {
	defer survive(&err)
	var frame []byte
	var info gopacket.CaptureInfo
	var link layers.LinkType
	p.budget.N = maxBlockBytes
	if p.count++; p.classic != nil {
		frame, info, err = p.classic.ZeroCopyReadPacketData()
		link = p.classic.LinkType()
	} else if frame, info, err = p.ng.ZeroCopyReadPacketData(); err == nil {
		link = info.AncillaryData[0].(layers.LinkType)
	}
	if err != nil && p.budget.N == 0 {
		return errors.New("it is over the limit of 16 MiB: the capture is damaged")
	}
	if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
		return io.ErrUnexpectedEOF
	}
	if err != nil {
		return err
	}
	// A pcapng simple packet has no time, and takes that of the one before.
	if seconds := info.Timestamp.Unix(); seconds >= 0 && seconds < 1<<32 {
		out.timeNanos = info.Timestamp.UnixNano()
	}
	parser, err := p.parser(link, frame)
	if err != nil {
		return err
	}
	if parser.DecodeLayers(frame, &p.decoded) != nil {
		return errUndecodable
	}
	return p.describe(out)
}

func (p *packets) parser(link layers.LinkType, frame []byte) (*gopacket.DecodingLayerParser, error) {
	var first gopacket.LayerType
	switch link {
	case layers.LinkTypeEthernet:
		first = layers.LayerTypeEthernet
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		first = layers.LayerTypeLoopback
	case layers.LinkTypeLinuxSLL:
		first = layers.LayerTypeLinuxSLL
	case layers.LinkTypeLinuxSLL2:
		first = layers.LayerTypeLinuxSLL2
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		if first = layers.LayerTypeIPv4; len(frame) > 0 && frame[0]>>4 == 6 {
			first = layers.LayerTypeIPv6
		}
	default:
		return nil, fmt.Errorf("link type %d is not supported: capture on an Ethernet or loopback interface, or with tcpdump -i any", link)
	}
	parser := p.parsers[first]
	if parser == nil {
		parser = gopacket.NewDecodingLayerParser(first,
			&layers.Ethernet{}, &layers.Dot1Q{}, &layers.Loopback{}, &layers.LinuxSLL{}, &layers.LinuxSLL2{},
			&p.ip4, &p.ip6, &p.tcp, &p.udp)
		parser.IgnoreUnsupported = true
		p.parsers[first] = parser
	}
	return parser, nil
}

// describe takes lengths from the IP header: a capture's own "original length" is often wrong.
func (p *packets) describe(out *packet) error {
	var from, to net.IP
	for _, layer := range p.decoded {
		switch layer {
		case layers.LayerTypeIPv4:
			if p.ip4.NextLayerType() == gopacket.LayerTypeFragment {
				return errUndecodable
			}
			from, to, out.missingBytes = p.ip4.SrcIP, p.ip4.DstIP, int(p.ip4.Length)-len(p.ip4.Contents)-len(p.ip4.Payload)
		case layers.LayerTypeIPv6:
			from, to, out.missingBytes = p.ip6.SrcIP, p.ip6.DstIP, int(p.ip6.Length)-len(p.ip6.Payload)
			if p.ip6.HopByHop != nil {
				out.missingBytes = 0
			}
		case layers.LayerTypeTCP:
			out.from, out.to = endpoint(from, uint16(p.tcp.SrcPort)), endpoint(to, uint16(p.tcp.DstPort))
			out.tcp, out.payload, out.missingBytes = &p.tcp, p.tcp.Payload, max(out.missingBytes, 0)
			return nil
		case layers.LayerTypeUDP:
			out.from, out.to = endpoint(from, uint16(p.udp.SrcPort)), endpoint(to, uint16(p.udp.DstPort))
			out.tcp, out.payload, out.missingBytes = nil, p.udp.Payload, max(out.missingBytes, 0)
			return nil
		}
	}
	return errOtherTraffic
}

func endpoint(ip net.IP, port uint16) netip.AddrPort {
	address, _ := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(address, port)
}
