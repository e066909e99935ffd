//go:build linux || darwin

package live

import (
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/stats"
	"github.com/slablab/slablab/server/live/internal/sys"
)

// tlsCounters is what "stats" says of TLS, which the core knows nothing about.
type tlsCounters struct {
	newSessions, handshakeErrors atomic.Int64
	refreshedAtNanos             atomic.Int64
}

// host is what the core may ask of the process.
func (s *Server) host() client.Host {
	host := client.Host{
		Process:      stats.Process{PID: os.Getpid(), CPUMicros: sys.CPUMicros},
		Shutdown:     s.shutdown,
		Authenticate: s.credentials.Check,
		Log:          func(line string) { s.log.Print(line) },
	}
	// memcached's own tests set this to make a cache of over 4 GiB look nearly full.
	if taken, err := strconv.ParseInt(os.Getenv("T_MEMD_INITIAL_MALLOC"), 10, 64); err == nil {
		host.TakenBytes = max(taken, 0)
	}
	if s.certificates != nil {
		host.RefreshCerts, host.MoreLines = s.refreshCertificates, s.tlsLines
	}
	return host
}

func (s *Server) shutdown(graceful bool) {
	if graceful {
		s.graceful.Store(true)
	}
	s.beginStop()
}

func (s *Server) refreshCertificates() error {
	err := s.certificates.Refresh()
	if err == nil {
		s.tls.refreshedAtNanos.Store(s.nowNanos())
	}
	return err
}

func (s *Server) countHandshake(resumed bool, err error) {
	switch {
	case err != nil:
		s.tls.handshakeErrors.Add(1)
		if s.settings.Verbosity > 0 {
			s.log.Printf("TLS handshake failed: %v", err)
		}
	case !resumed:
		s.tls.newSessions.Add(1)
	}
}

func (s *Server) tlsLines() (lines []stats.Line) {
	add := func(name string, n int64) {
		lines = append(lines, stats.Line{Name: name, Value: strconv.FormatInt(n, 10)})
	}
	if s.settings.TLS.SessionCache {
		add("ssl_new_sessions", s.tls.newSessions.Load())
	}
	add("ssl_handshake_errors", s.tls.handshakeErrors.Load())
	add("time_since_server_cert_refresh", (s.nowNanos()-s.tls.refreshedAtNanos.Load())/int64(time.Second))
	return lines
}
