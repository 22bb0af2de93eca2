package node

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// LoadTLS reads our certificate and key, and the authorities that peers' certificates must lead to.
func LoadTLS(certificateFile, keyFile, authorityFile string) (*tls.Config, error) {
	certificate, err := tls.LoadX509KeyPair(certificateFile, keyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot load diameter.tls: %w", err)
	}
	authorities := x509.NewCertPool()
	if text, err := os.ReadFile(authorityFile); err != nil || !authorities.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("cannot load diameter.tls: %s is not a readable file of PEM certificates", authorityFile)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, RootCAs: authorities, MinVersion: tls.VersionTLS12}, nil
}
