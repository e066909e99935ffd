package watch

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/slablab/slablab/traces/internal/intake"
)

const (
	replyTimeout = 5 * time.Second
	// An idle memcached looks at its workers' logs once a second.
	loggerSleep = 1200 * time.Millisecond
	// Once it has looked, the rest follows at once.
	loggerRun = 200 * time.Millisecond

	maxStatsLines = 1000
)

// Session is a live watch: a reader of the log, which ends soon after its context does.
type Session struct {
	in            *intake.Intake
	address       string
	conn          net.Conn
	log           *bufio.Reader
	cancelStop    func() bool
	stopping      atomic.Bool
	hurried       bool
	droppedBefore int64
}

// Dial starts watching the server at address: HOST:PORT, or the path of a Unix socket.
func Dial(ctx context.Context, in *intake.Intake, address string) (*Session, error) {
	s := &Session{in: in, address: address}
	var err error
	if s.conn, s.log, err = s.connect(ctx); err != nil {
		return nil, err
	}
	if s.droppedBefore, err = droppedLines(s.conn, s.log); err == nil {
		err = s.watch()
	}
	if err != nil {
		return nil, errors.Join(err, s.conn.Close())
	}
	s.cancelStop = context.AfterFunc(ctx, func() {
		_ = s.conn.SetReadDeadline(time.Now().Add(loggerSleep)) // fails only once closed
		s.stopping.Store(true)
	})
	return s, nil
}

func (s *Session) connect(ctx context.Context) (net.Conn, *bufio.Reader, error) {
	network := "tcp"
	if strings.Contains(s.address, "/") {
		network = "unix"
	}
	conn, err := (&net.Dialer{Timeout: replyTimeout}).DialContext(ctx, network, s.address)
	if err != nil {
		return nil, nil, err
	}
	return conn, bufio.NewReader(conn), conn.SetDeadline(time.Now().Add(replyTimeout))
}

func ask(conn net.Conn, replies *bufio.Reader, command string) (string, error) {
	if _, err := io.WriteString(conn, command+"\r\n"); err != nil {
		return "", err
	}
	return readReply(replies)
}

func readReply(replies *bufio.Reader) (string, error) {
	line, err := replies.ReadSlice('\n')
	if err != nil {
		return "", fmt.Errorf("no reply in memcached's text protocol: %w", err)
	}
	return strings.TrimSpace(string(line)), nil
}

// droppedLines returns the count of lines that workers had no room for, which the log itself never shows.
func droppedLines(conn net.Conn, replies *bufio.Reader) (dropped int64, err error) {
	line, err := ask(conn, replies, "stats")
	for lines := 0; err == nil && line != "END"; lines++ {
		if !strings.HasPrefix(line, "STAT ") || lines == maxStatsLines {
			return 0, fmt.Errorf("the server answered stats with %s: capture needs memcached itself, without a proxy, TLS or authentication", intake.Quote([]byte(line)))
		}
		if count, found := strings.CutPrefix(line, "STAT log_worker_dropped "); found {
			if dropped, err = strconv.ParseInt(count, 10, 64); err != nil {
				return 0, err
			}
		}
		line, err = readReply(replies)
	}
	return dropped, err
}

func (s *Session) watch() error {
	reply, err := ask(s.conn, s.log, "watch fetchers mutations deletions")
	if reply == "ERROR" { // before 1.6.20
		reply, err = ask(s.conn, s.log, "watch fetchers mutations")
	}
	if err != nil {
		return err
	}
	if reply != "OK" {
		return fmt.Errorf("the server answered watch with %s: it must run without -W; otherwise capture its packets with tcpdump", intake.Quote([]byte(reply)))
	}
	return s.conn.SetDeadline(time.Time{})
}

// Read returns whole lines only, so that stopping cannot cut one. p must hold 4 KiB.
func (s *Session) Read(p []byte) (n int, err error) {
	for n == 0 || s.log.Buffered() > 0 && len(p)-n >= s.log.Size() {
		line, err := s.log.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			return n, errors.New("a line of the log is over 4 KiB")
		}
		if err != nil {
			s.finish(err)
			return n, io.EOF
		}
		n += copy(p[n:], line)
	}
	if !s.hurried && s.stopping.Load() {
		s.hurried = true
		err = s.conn.SetReadDeadline(time.Now().Add(loggerRun))
	}
	return n, err
}

func (s *Session) finish(cause error) {
	if !errors.Is(cause, os.ErrDeadlineExceeded) {
		s.in.Warn(fmt.Sprintf("the server closed the connection, so the capture ends there (%v)", cause))
		return
	}
	conn, replies, err := s.connect(context.Background())
	var dropped int64
	if err == nil {
		dropped, err = droppedLines(conn, replies)
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		s.in.Warn(fmt.Sprintf("could not ask the server whether it dropped log lines: %v", err))
		return
	}
	s.in.Lost += max(dropped-s.droppedBefore, 0)
}

// Close stops watching.
func (s *Session) Close() error {
	s.cancelStop()
	return s.conn.Close()
}
