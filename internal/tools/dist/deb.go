package main

import (
	"bytes"
	"crypto/md5"
	"embed"
	"fmt"
	"strings"
)

//go:embed debian
var debian embed.FS

func debianFile(name string) []byte {
	data, err := debian.ReadFile("debian/" + name)
	if err != nil {
		panic(err) // embedded at compile time
	}
	return data
}

// deb returns a Debian package, laid out as deb(5) describes. Go and Debian
// have the same names for the two architectures.
func (r *release) deb(arch string, binary []byte) ([]byte, error) {
	installed := append([]file{
		{"etc/slablab.conf", 0o644, debianFile("slablab.conf")},
		{"usr/bin/slablab", 0o755, binary},
		{"usr/lib/systemd/system/slablab.service", 0o644, debianFile("slablab.service")},
		{"usr/share/bash-completion/completions/slablab", 0o644, r.completions["bash"]},
		{"usr/share/fish/vendor_completions.d/slablab.fish", 0o644, r.completions["fish"]},
		{"usr/share/zsh/vendor-completions/_slablab", 0o644, r.completions["zsh"]},
	}, under("usr/share/doc/slablab", r.docs)...)
	var sums bytes.Buffer
	installedKiB := 0
	for _, f := range installed {
		fmt.Fprintf(&sums, "%x  %s\n", md5.Sum(f.data), f.path)
		installedKiB += (len(f.data) + 1023) / 1024
	}
	// In Debian's order a tilde, not a dash, puts 1.0-rc1 before 1.0.
	version := strings.ReplaceAll(r.version, "-", "~")
	control, err := r.tarGz(under(".", []file{
		{"control", 0o644, fmt.Appendf(nil, string(debianFile("control")), version, arch, installedKiB)},
		{"conffiles", 0o644, []byte("/etc/slablab.conf\n")},
		{"md5sums", 0o644, sums.Bytes()},
		{"postinst", 0o755, debianFile("postinst")},
		{"prerm", 0o755, debianFile("prerm")},
	}))
	if err != nil {
		return nil, err
	}
	data, err := r.tarGz(under(".", installed))
	if err != nil {
		return nil, err
	}
	return r.ar([]file{{"debian-binary", 0o644, []byte("2.0\n")}, {"control.tar.gz", 0o644, control}, {"data.tar.gz", 0o644, data}}), nil
}

func (r *release) ar(members []file) []byte {
	archive := []byte("!<arch>\n")
	for _, m := range members {
		archive = fmt.Appendf(archive, "%-16s%-12d%-6d%-6d%-8o%-10d`\n", m.path, r.date.Unix(), 0, 0, 0o100000|uint32(m.mode), len(m.data))
		if archive = append(archive, m.data...); len(m.data)%2 == 1 {
			archive = append(archive, '\n')
		}
	}
	return archive
}
