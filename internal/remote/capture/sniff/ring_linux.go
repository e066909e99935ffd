package sniff

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket/endian"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// A block holds several of the 64 KiB segments that offloading makes.
	blockBytes = 256 << 10
	// ringBlocks, 128 MiB, is two seconds of 100,000 small requests a second.
	ringBlocks = 512
	// handOver is the longest that the kernel keeps a block that is not full.
	handOver = 20 * time.Millisecond
	// replyWait is how long after the end the last requests' replies are awaited.
	replyWait = 100 * time.Millisecond
)

// ring is a packet socket with a TPACKET_V3 ring: the kernel fills blocks and
// hands them over in order, and drops packets while it has none to fill. It
// implements traces.Packets.
//
// gopacket's afpacket starts to receive before it can be given a filter, so it
// would copy the host's other traffic, and count that among the drops.
type ring struct {
	memory []byte
	block  int    // offset of the block being read, or awaited
	next   int    // offset of its next packet
	left   uint32 // its packets still to be read
	held   bool
	idle   bool // the last Next found nothing
	read   int64
	// nap is as in Target, and taken counts the blocks since the last wait.
	nap   time.Duration
	taken int

	release  func() bool
	endNanos atomic.Int64 // when the context ended
	last     atomic.Int64 // how many packets are read in all, once that is known

	mu              sync.Mutex
	socket          int // -1 once closed
	stored, dropped int64
}

// openSocket returns a socket that receives nothing until it is bound.
func openSocket() (int, error) {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	switch {
	case errors.Is(err, os.ErrPermission):
		return 0, errors.New("listening to packets needs root or CAP_NET_RAW: use sudo, or setcap cap_net_raw+ep on this program")
	case err != nil:
		return 0, fmt.Errorf("this kernel offers no packet socket (%w)", err)
	}
	return socket, nil
}

func checkPermission() error {
	socket, err := openSocket()
	if err != nil {
		return err
	}
	return unix.Close(socket)
}

func openRing(ctx context.Context, filter program, interfaceIndex, blocks int, nap time.Duration) (*ring, error) {
	socket, err := openSocket()
	if err != nil {
		return nil, err
	}
	r := &ring{socket: socket, nap: nap}
	r.endNanos.Store(math.MaxInt64)
	r.last.Store(math.MaxInt64)
	r.release = context.AfterFunc(ctx, r.end)
	if err = attach(socket, filter); err == nil {
		err = r.allocate(blocks)
	}
	if err == nil {
		err = os.NewSyscallError("bind", unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: endian.Htons(unix.ETH_P_ALL), Ifindex: interfaceIndex}))
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func attach(socket int, filter program) error {
	raw, err := bpf.Assemble(filter)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(raw))
	for i, instruction := range raw {
		code[i] = unix.SockFilter{Code: instruction.Op, Jt: instruction.Jt, Jf: instruction.Jf, K: instruction.K}
	}
	if err := unix.SetsockoptSockFprog(socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}); err != nil {
		return fmt.Errorf("the kernel refuses a filter of %d instructions: %w", len(code), err)
	}
	return nil
}

func (r *ring) allocate(blocks int) error {
	err := unix.SetsockoptInt(r.socket, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V3)
	if err == nil {
		err = unix.SetsockoptTpacketReq3(r.socket, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq3{
			Block_size: blockBytes, Block_nr: uint32(blocks), Frame_size: blockBytes, Frame_nr: uint32(blocks),
			Retire_blk_tov: uint32(handOver.Milliseconds()),
		})
	}
	if err == nil {
		r.memory, err = unix.Mmap(r.socket, 0, blocks*blockBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return fmt.Errorf("the kernel refuses a ring of %d MiB: %w", blocks*blockBytes>>20, err)
	}
	_ = unix.Madvise(r.memory, unix.MADV_DONTDUMP) // keeps values out of a core file, where the kernel can
	return nil
}

// end fixes the last packet by the kernel's own count, so that none is left in
// a block that is not yet handed over, however far behind the reader is.
func (r *ring) end() {
	r.endNanos.Store(time.Now().UnixNano())
	time.Sleep(replyWait)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.count()
	r.last.Store(r.stored)
}

// count adds up the kernel's counters, which reading them resets.
func (r *ring) count() {
	if r.socket < 0 || r.last.Load() != math.MaxInt64 {
		return
	}
	if stats, err := unix.GetsockoptTpacketStatsV3(r.socket, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		r.stored, r.dropped = r.stored+int64(stats.Packets-stats.Drops), r.dropped+int64(stats.Drops)
	}
}

func (r *ring) Dropped() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.count()
	return r.dropped
}

func (r *ring) header() *unix.TpacketHdrV1 {
	return (*unix.TpacketHdrV1)(unsafe.Pointer(&(*unix.TpacketBlockDesc)(unsafe.Pointer(&r.memory[r.block])).Hdr))
}

func (r *ring) Next() (packet []byte, unixNanos int64, late bool, err error) {
	if r.read >= r.last.Load() {
		return nil, 0, false, io.EOF
	}
	for r.left == 0 {
		if !r.takeBlock() {
			// The caller hears that there is nothing before it is made to wait.
			if r.idle {
				err = r.wait()
			}
			r.idle = true
			return nil, 0, false, err
		}
	}
	h := (*unix.Tpacket3Hdr)(unsafe.Pointer(&r.memory[r.next]))
	packet, unixNanos = r.memory[r.next+int(h.Net):][:h.Snaplen:h.Snaplen], int64(h.Sec)*1e9+int64(h.Nsec)
	r.next, r.left, r.read, r.idle = r.next+int(h.Next_offset), r.left-1, r.read+1, false
	return packet, unixNanos, unixNanos > r.endNanos.Load(), nil
}

// takeBlock gives back the block that has been read, and takes the next if it is ready.
func (r *ring) takeBlock() bool {
	if r.held {
		atomic.StoreUint32(&r.header().Block_status, unix.TP_STATUS_KERNEL)
		r.block = (r.block + blockBytes) % len(r.memory)
	}
	h := r.header()
	if r.held = atomic.LoadUint32(&h.Block_status)&unix.TP_STATUS_USER != 0; r.held {
		r.next, r.left, r.taken = r.block+int(h.Offset_to_first_pkt), h.Num_pkts, r.taken+1
	}
	return r.held
}

func (r *ring) wait() error {
	const mostShareTaken = 8 // a nap must leave most of the ring for a burst
	if r.taken*blockBytes < len(r.memory)/mostShareTaken {
		time.Sleep(r.nap)
	}
	r.taken = 0
	poll := []unix.PollFd{{Fd: int32(r.socket), Events: unix.POLLIN}}
	if _, err := unix.Poll(poll, int(handOver.Milliseconds())); err != nil && !errors.Is(err, unix.EINTR) {
		return os.NewSyscallError("poll", err)
	}
	if poll[0].Revents&unix.POLLERR != 0 {
		return errors.New("the interface went down")
	}
	return nil
}

func (r *ring) Close() (err error) {
	r.release()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.socket < 0 {
		return nil
	}
	if r.count(); r.memory != nil {
		err = unix.Munmap(r.memory)
	}
	err = errors.Join(err, unix.Close(r.socket))
	r.socket, r.memory = -1, nil
	return err
}
