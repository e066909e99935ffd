package peer

import (
	"os"
	"time"
)

// Interrupt asks the server to stop cleanly, and returns what it printed. One
// that takes too long is killed.
func (s *Server) Interrupt() string {
	_ = s.process.Signal(os.Interrupt) // it may have ended
	select {
	case <-s.exited:
	case <-time.After(startTimeout):
		s.Stop()
	}
	return string(s.output)
}
