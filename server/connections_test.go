package server_test

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slablab/slablab/server/internal/testrig"
)

func setRequest(key string, valueBytes int) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, valueBytes, strings.Repeat("v", valueBytes))
}

func TestConnectionsGoRoundRobin(t *testing.T) {
	r := newRig(t, "-t 3")
	for i := range 7 {
		p := r.Dial()
		if r.advance(0); p.Worker() != i%3 {
			t.Errorf("connection %d went to worker %d", i, p.Worker())
		}
	}
}

// steeredPipe arrives on the receive queue of a worker, or of none if that is -1.
type steeredPipe struct {
	*testrig.Pipe
	worker int
}

func (p *steeredPipe) PreferredWorker() int { return p.worker }

func TestNSteersConnectionsByTheirReceiveQueue(t *testing.T) {
	for flags, want := range map[string]string{"-t 3 -N 3": "[2 2 0 1 1] 2", "-t 3": "[0 1 2 0 1] 0"} {
		r := newRig(t, flags)
		var workers []int
		for _, preferred := range []int{2, 2, -1, 1, -1} {
			p := &steeredPipe{worker: preferred}
			p.Pipe = r.DialThrough(p)
			r.advance(0)
			workers = append(workers, p.Worker())
		}
		if got := fmt.Sprint(workers, " ", r.stat("round_robin_fallback")); got != want {
			t.Errorf("%s: workers and fallbacks are %s, want %s", flags, got, want)
		}
	}
}

func TestAPipelineYieldsAfterRCommands(t *testing.T) {
	r := newRig(t, "-t 1 -R 5")
	busy, other := r.Dial(), r.Dial()
	r.advance(0)
	busy.Send([]byte(strings.Repeat("get a b\r\n", 12)))
	other.Send([]byte("get a\r\n"))
	r.Runnable(nil)
	var turns []string
	for range 4 {
		r.Run(0)
		turns = append(turns, fmt.Sprint(len(busy.Take())/5, "+", len(other.Take())/5))
	}
	if got := strings.Join(turns, " "); got != "5+0 0+1 5+0 2+0" || busy.Writes != 3 {
		t.Errorf("replies by turn: %s, in %d writes", got, busy.Writes)
	}
	r.expectStat("conn_yields", "2")
}

func TestAClientThatNeverReadsHoldsLittleAndHarmsNobody(t *testing.T) {
	r := newRig(t, "-t 1")
	stuck, other := r.Dial(), r.Dial()
	r.expect(other, setRequest("k", 1000), "STORED\r\n")
	const keys = 100_000
	stuck.Window = 4096
	stuck.Send([]byte("get" + strings.Repeat(" k", keys) + "\r\n" + strings.Repeat("version\r\n", 100_000)))
	r.advance(time.Second)
	if hits, _ := strconv.Atoi(r.stat("get_hits")); hits > 300 || stuck.Unread() == 0 {
		t.Errorf("the server ran ahead of its client: %d hits, %d bytes unread", hits, stuck.Unread())
	}
	r.expect(other, "touch k 0\r\n", "TOUCHED\r\n")

	stuck.Window = 0
	replies := r.ask(stuck, "")
	if strings.Count(replies, "VALUE k") != keys || strings.Count(replies, "VERSION") != 100_000 {
		t.Errorf("replies were lost: %d bytes", len(replies))
	}
}

func TestAHugeGetTakesTurnsWithOtherClients(t *testing.T) {
	const keys = 100_000
	r := newRig(t, "-t 1")
	greedy, other := r.Dial(), r.Dial()
	r.expect(greedy, "get"+strings.Repeat(" k", keys), "")
	greedy.Send([]byte("\r\n"))
	other.Send([]byte("mn\r\n"))
	r.Runnable(nil)
	r.Run(0)
	r.Run(0)
	if reply, misses := string(other.Take()), r.stat("get_misses"); reply != "MN\r\n" || misses == "0" || misses == strconv.Itoa(keys) {
		t.Errorf("the other client has %q after %s of %d keys", reply, misses, keys)
	}
	r.expect(greedy, "", "END\r\n")
	r.expectStat("get_misses", strconv.Itoa(keys))
}

func TestEndlessLinesEndTheirConnection(t *testing.T) {
	r := newRig(t, "")
	for line, want := range map[string]string{
		strings.Repeat("x", 2049):            "",
		"get " + strings.Repeat("k ", 2<<20): "CLIENT_ERROR get line too long\r\n",
	} {
		p := r.Dial()
		if r.expect(p, line, want); !p.Closed {
			t.Errorf("%.10s: still open", line)
		}
	}
	p := r.Dial()
	r.expect(p, strings.Repeat(" ", 2048), "")
	r.expect(p, "version\r\n", "VERSION 1.6.18\r\n")
}

func TestIdleConnectionsHoldNoBuffers(t *testing.T) {
	r := newRig(t, "-t 1 -c 2000")
	for range 1000 {
		r.expect(r.Dial(), setRequest("k", 10), "STORED\r\n")
	}
	r.expectStat("read_buf_count", "1")
	r.expectStat("read_buf_bytes_free", r.stat("read_buf_bytes"))
}

func TestAcceptingPausesWithoutDescriptors(t *testing.T) {
	r := newRig(t, "")
	r.AcceptErr = syscall.EMFILE
	p := r.Dial()
	r.expect(p, "mn\r\n", "")
	r.advance(time.Second)
	r.expectStat("accepting_conns", "0")
	r.AcceptErr = nil
	r.advance(10 * time.Millisecond)
	r.expect(p, "", "MN\r\n")
	r.expectStat("listen_disabled_num", "1")
}

func TestWithoutMaxConnsFastClientsWait(t *testing.T) {
	r := newRig(t, "-t 1 -c 20 -o no_maxconns_fast")
	var pipes []*testrig.Pipe
	for range 21 {
		pipes = append(pipes, r.Dial())
	}
	r.expect(pipes[20], "mn\r\n", "")
	pipes[0].HangUp()
	r.advance(20 * time.Millisecond)
	r.expect(pipes[20], "", "MN\r\n")
}

func TestASlowWatcherLosesLinesAndIsTold(t *testing.T) {
	r := newRig(t, "-t 1 -o watcher_logbuf_size=1")
	watcher, client := r.Dial(), r.Dial()
	r.expect(watcher, "watch\r\n", "OK\r\n")
	watcher.Window = 1
	for range 100 {
		r.expect(client, "get k\r\n", "END\r\n")
		r.advance(time.Millisecond)
	}
	watcher.Window = 0
	log := r.ask(watcher, "")
	if want := fmt.Sprintf("skipped=%d\n", 100-strings.Count(log, "item_get")); !strings.HasSuffix(log, want) {
		t.Errorf("the log does not end in %q:\n%s", want, log)
	}
}

func TestUDPRepliesAreFramed(t *testing.T) {
	r := newRig(t, "")
	p := r.DialUDP()
	const frame = "\x12\x34\x00\x00\x00\x01\x00\x00"
	r.expect(p, frame+setRequest("k", 2000), frame+"STORED\r\n")
	reply := "VALUE k 0 2000\r\n" + strings.Repeat("v", 2000) + "\r\nEND\r\n"
	r.expect(p, frame+"get k\r\n", "\x12\x34\x00\x00\x00\x02\x00\x00"+reply[:1392]+"\x12\x34\x00\x01\x00\x02\x00\x00"+reply[1392:])
	r.expect(p, frame+"set k 0 0 5\r\nhe", "")
	r.expect(p, frame+"mn\r\n", frame+"MN\r\n")
	r.expect(p, frame+"get"+strings.Repeat(" k", 10_000)+"\r\n", frame+"SERVER_ERROR reply too large for UDP\r\n")
	r.expect(p, "\x12\x34\x00\x00\x00\x02\x00\x00mn\r\n", "")
}

func TestADatagramInheritsNoAuthentication(t *testing.T) {
	const frame = "\x00\x01\x00\x00\x00\x01\x00\x00"
	binarySet := binaryRequest(0x01, 0, 0, make([]byte, 8), "k", "private")
	for flags, signInAndSet := range map[string]string{
		"-Y credentials": "set a 0 0 11\r\nuser secret\r\nset k 0 0 7\r\nprivate\r\n",
		"-S":             binaryRequest(0x21, 0, 0, nil, "PLAIN", "\x00user\x00secret") + binarySet,
	} {
		r := newRig(t, flags)
		p := r.DialUDP()
		for _, request := range []string{
			"get k\r\n", "delete k\r\n", "flush_all\r\n", setRequest("other", 3),
			binaryRequest(0x00, 0, 0, nil, "k", ""), binaryRequest(0x04, 0, 0, nil, "k", ""), binaryRequest(0x08, 0, 0, nil, "", ""),
		} {
			r.ask(p, frame+signInAndSet)
			if reply := r.ask(p, frame+request); strings.Contains(reply, "private") {
				t.Errorf("%s: %q reads %q", flags, request, reply)
			}
			r.expectStat("curr_items", "1")
		}
		r.expectStat("cmd_flush", "0")
	}
}

func TestSigningInTo1645(t *testing.T) {
	r := newRig(t, "-Y credentials --emulate 1.6.45")
	p, curt := r.Dial(), r.Dial()
	r.expect(p, "set a 0 0 16385\r\n", "CLIENT_ERROR auth token too long\r\n")
	r.expect(p, setRequest("a", 16384), "CLIENT_ERROR bad authentication token format\r\n")
	r.expect(p, "set a 0 0 13\r\nuser secret 2\r\n", "CLIENT_ERROR authentication failure\r\n")
	r.expect(p, "set a 0 0 11\r\nuser secret\r\n", "STORED\r\n")
	if r.expect(curt, "quit\r\n", ""); !curt.Closed {
		t.Error("a line too short to sign in with leaves the connection open")
	}
}

func TestXRefusesBinaryStatsDetailIn1645(t *testing.T) {
	for flags, status := range map[string]byte{"-X": 0, "--emulate 1.6.45": 0, "-X --emulate 1.6.45": 1} {
		r := newRig(t, flags)
		if reply := r.ask(r.Dial(), binaryRequest(0x10, 0, 0, nil, "detail dump", "")); reply[7] != status {
			t.Errorf("%s: got %q", flags, reply)
		}
	}
}

func TestAPinnedProtocolRefusesTheOther(t *testing.T) {
	ascii := newRig(t, "-B ascii")
	ascii.expect(ascii.Dial(), binaryRequest(0x0b, 0, 0, nil, "", "")+"\r\n", "ERROR\r\n")
	binary := newRig(t, "-B binary")
	p := binary.Dial()
	if binary.expect(p, setRequest("k", 30), ""); !p.Closed {
		t.Error("text is accepted")
	}
}

func TestNothingWorksBeforeSASL(t *testing.T) {
	r := newRig(t, "-S")
	status := func(reply string) byte { return reply[7] }
	for opcode := range 256 {
		if opcode == 0x0b || opcode == 0x20 { // version and the list of mechanisms
			continue
		}
		if reply := r.ask(r.Dial(), binaryRequest(byte(opcode), 0, 0, nil, "k", "")); status(reply) != 0x20 {
			t.Errorf("opcode %#x: %q", opcode, reply)
		}
	}
	text := r.Dial()
	if r.expect(text, setRequest("k", 30), ""); !text.Closed {
		t.Error("text is accepted")
	}
	p, set := r.Dial(), binaryRequest(0x01, 0, 0, make([]byte, 8), "k", "v")
	p.MaxRead = 5
	for _, c := range []struct {
		request string
		want    byte
	}{
		{binaryRequest(0x21, 0, 0, nil, "PLAIN", "\x00user\x00wrong"), 0x20},
		{binaryRequest(0x21, 0, 0, nil, "PLAIN", "\x00user\x00secret"), 0}, {set, 0},
	} {
		if got := status(r.ask(p, c.request)); got != c.want {
			t.Errorf("%q: status %#x", c.request, got)
		}
	}
	r.expectStat("total_items", "1")
}

// loop sends the same requests again and again without allocating.
type loop struct {
	*testrig.Pipe
	requests []byte
}

func (l *loop) Read(p []byte) (int, error) { return copy(p, l.requests), nil }

func (l *loop) Write(segments [][]byte) (n int, err error) {
	for _, segment := range segments {
		n += len(segment)
	}
	return n, nil
}

func BenchmarkPipeline(b *testing.B) {
	turn := pipelineTurn(b, bytes.Repeat([]byte("get key:0000000001\r\n"), 16))
	for b.Loop() {
		turn()
	}
}

func BenchmarkPipelinedSets(b *testing.B) {
	turn := pipelineTurn(b, bytes.Repeat([]byte(setRequest("key:0000000001", 200)), 16))
	for b.Loop() {
		turn()
	}
}

func TestRequestsDoNotAllocate(t *testing.T) {
	for _, requests := range []string{
		"get key:0000000001 missing\r\ngets key:0000000001\r\n" + setRequest("k", 300) + "delete k\r\nincr k 1\r\ntouch k 1\r\n",
		"mg key:0000000001 v k t\r\nms k 2 T10 c\r\n10\r\nma k\r\nmd k\r\n",
		binaryRequest(0x01, 0, 0, make([]byte, 8), "k", "v") + binaryRequest(0x0c, 0, 0, nil, "k", ""),
	} {
		if allocations := testing.AllocsPerRun(100, pipelineTurn(t, []byte(requests))); allocations > 0 {
			t.Errorf("%.20q: %v allocations", requests, allocations)
		}
	}
}

func pipelineTurn(t testing.TB, requests []byte) func() {
	r := newRig(t, "-t 1")
	r.expect(r.Dial(), setRequest("key:0000000001", 200), "STORED\r\n")
	socket := &loop{requests: requests}
	socket.Pipe = r.DialThrough(socket)
	r.advance(0)
	return func() {
		socket.Ready()
		for r.Step(0, 0) == 0 {
		}
	}
}
