"""A certificate authority that lives as long as a test."""

import ssl

import trustme


class Authority:
    def __init__(self):
        self._ca = trustme.CA()
        self.pem = self._ca.cert_pem.bytes()

    def files(self, *names):
        """A certificate for these names, its key, and the authority's own certificate."""
        leaf = self._ca.issue_cert(*names)
        return {
            "cert.pem": leaf.cert_chain_pems[0].bytes(),
            "key.pem": leaf.private_key_pem.bytes(),
            "ca.pem": self.pem,
        }

    def server(self, name="localhost", protocols=("http/1.1",), verify_clients=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._ca.issue_cert(name).configure_cert(context)
        context.set_alpn_protocols(protocols)
        if verify_clients:
            self._ca.configure_trust(context)
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def client(self, name=None, issuer=None):
        """Trusts this authority. Given a name, it shows a certificate for it."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._ca.configure_trust(context)
        if name:
            (issuer or self)._ca.issue_cert(name).configure_cert(context)
        return context
