//go:build linux || darwin

package process

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Go process cannot fork, so -d starts the same command again. This variable
// tells the copy what it is, and readyFD is its pipe to the original.
const (
	daemonVariable = "_SLABLAB_DAEMON"
	readyFD        = 3
)

// IsDaemon reports whether Detach started this process.
func IsDaemon() bool { return os.Getenv(daemonVariable) != "" }

// Detach runs this command again in a session of its own, and returns once that
// copy calls Ready. So a script that goes on can connect at once, and a port
// that is taken fails the command instead of going unnoticed.
func Detach() error {
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	ready, readyWriter, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	defer ready.Close() //nolint:errcheck // only read
	daemon := &exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), daemonVariable+"=1"),
		Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: []*os.File{readyWriter},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := errors.Join(daemon.Start(), readyWriter.Close()); err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	if _, err := io.ReadFull(ready, make([]byte, 1)); err != nil {
		return errors.Join(errors.New("-d: the server did not start"), daemon.Wait())
	}
	return daemon.Process.Release()
}

// Ready lets the command that called Detach return. Unless keepOutput, it also
// lets go of that command's standard output and error.
func Ready(keepOutput bool) error {
	if !keepOutput {
		null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		fd := int(null.Fd())
		if err := errors.Join(unix.Dup2(fd, unix.Stdout), unix.Dup2(fd, unix.Stderr), null.Close()); err != nil {
			return err
		}
	}
	pipe := os.NewFile(readyFD, "ready")
	_, _ = pipe.Write([]byte{1}) // nobody may be waiting any longer
	return pipe.Close()
}
